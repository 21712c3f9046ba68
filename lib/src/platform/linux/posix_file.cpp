#include "lib/src/platform/linux/posix_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdio>

#include "crypto/src/text.hpp"

namespace warren::detail {

void throw_file_error(std::string_view verb, std::string_view name) {
  const int error = errno;
  throw std::system_error(error, std::generic_category(),
                          "cannot " + std::string(verb) + " " + printable(name));
}

File::File(int descriptor, std::string name) : descriptor_(descriptor), name_(std::move(name)) {
  if (descriptor < 0) throw_file_error("open", name_);
}

File& File::operator=(File&& other) noexcept {
  std::swap(descriptor_, other.descriptor_);
  std::swap(name_, other.name_);
  return *this;
}

File::~File() {
  if (descriptor_ >= 0) close(descriptor_);
}

std::size_t File::read(ByteSpan out, std::uint64_t offset) const {
  std::size_t done = 0;
  while (done < out.size()) {
    const ssize_t size =
        pread(descriptor_, out.data() + done, out.size() - done, static_cast<off_t>(offset + done));
    if (size == 0) break;
    if (size < 0 && errno != EINTR) throw_file_error("read", name_);
    if (size > 0) done += size;
  }
  return done;
}

void File::write(ByteView bytes, std::uint64_t offset) const {
  for (std::size_t done = 0; done < bytes.size();) {
    const ssize_t size = pwrite(descriptor_, bytes.data() + done, bytes.size() - done,
                                static_cast<off_t>(offset + done));
    if (size < 0 && errno != EINTR) throw_file_error("write", name_);
    if (size > 0) done += size;
  }
}

void File::sync() const {
  // Some file systems cannot sync a folder, and say so with EINVAL.
  if (fsync(descriptor_) != 0 && errno != EINVAL) throw_file_error("sync", name_);
}

bool rename_new(int from_folder, const char* from, int to_folder, const char* to) {
  if (renameat2(from_folder, from, to_folder, to, RENAME_NOREPLACE) == 0) return true;
  // Network file systems lack the flag, but have hard links.
  return errno == EINVAL && linkat(from_folder, from, to_folder, to, 0) == 0 &&
         unlinkat(from_folder, from, 0) == 0;
}

std::filesystem::path state_file(const std::filesystem::path& folder, std::string_view stem,
                                 const NetworkKey& network, std::string_view extension) {
  const Key fingerprint = derive("warren state", {network.key()});
  return folder / (std::string(stem) + "-" + to_hex(ByteView(fingerprint).first(4)) + "." +
                   std::string(extension));
}

void make_state_folder(const std::filesystem::path& folder) {
  std::error_code error;
  if (std::filesystem::create_directories(folder, error)) chmod(folder.c_str(), 0700);
  if (error)
    throw std::system_error(error, "cannot make the state folder " + printable(folder.string()));
}

}  // namespace warren::detail
