#include "lib/src/platform/file.hpp"

#include <fcntl.h>
#include <fnmatch.h>
#include <unistd.h>

#include "lib/src/platform/linux/posix.hpp"
#include "transport/src/runtime/coroutine.hpp"

namespace warren::detail {

bool is_over_quota(std::error_code error) {
  return error == std::error_condition(EDQUOT, std::generic_category());
}

File File::open(const std::filesystem::path& path) {
  return {::open(path.c_str(), O_RDONLY | O_CLOEXEC), path.string()};
}

File File::open_without_waiting(const std::filesystem::path& path) {
  return {::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK), path.string()};
}

File File::create_private(const std::filesystem::path& path) {
  return {::open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600), path.string()};
}

std::optional<File> File::create_new_private(const std::filesystem::path& path) {
  const int descriptor = ::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
  if (descriptor < 0 && errno == EEXIST) return std::nullopt;
  return File(descriptor, path.string());
}

File::File(Handle handle, std::string name) : handle_(handle), name_(std::move(name)) {
  if (handle == none) throw_errno("open", name_);
}

File::~File() {
  if (handle_ != none) close(descriptor_of(*this));
}

std::optional<FileStatus> File::status() const {
  struct stat found{};
  if (fstat(descriptor_of(*this), &found) != 0) return std::nullopt;
  return status_from(found);
}

std::size_t File::read(ByteSpan out, std::uint64_t offset) const {
  std::size_t done = 0;
  while (done < out.size()) {
    const ssize_t size = pread(descriptor_of(*this), out.data() + done, out.size() - done,
                               static_cast<off_t>(offset + done));
    if (size == 0) break;
    if (size < 0 && errno != EINTR) throw_errno("read", name_);
    if (size > 0) done += size;
  }
  return done;
}

std::size_t File::read_next(ByteSpan out) const {
  const ssize_t size = ::read(descriptor_of(*this), out.data(), out.size());
  if (size < 0) throw_errno("read", name_);
  return size;
}

void File::write(ByteView bytes, std::uint64_t offset) const {
  for (std::size_t done = 0; done < bytes.size();) {
    const ssize_t size = pwrite(descriptor_of(*this), bytes.data() + done, bytes.size() - done,
                                static_cast<off_t>(offset + done));
    if (size < 0 && errno != EINTR) throw_errno("write", name_);
    if (size > 0) done += size;
  }
}

void File::resize(std::uint64_t size) const {
  if (ftruncate(descriptor_of(*this), static_cast<off_t>(size)) != 0) throw_errno("write", name_);
}

std::uint64_t File::next_data(std::uint64_t offset) const {
  const off_t found = lseek(descriptor_of(*this), static_cast<off_t>(offset), SEEK_DATA);
  if (found >= 0) return found;
  return errno == ENXIO ? next_hole(INT64_MAX) : offset;
}

std::uint64_t File::next_hole(std::uint64_t offset) const {
  off_t found = lseek(descriptor_of(*this), static_cast<off_t>(offset), SEEK_HOLE);
  if (found < 0) found = lseek(descriptor_of(*this), 0, SEEK_END);
  if (found < 0) throw_errno("read", name_);
  return found;
}

void File::set_permissions(Permissions permissions) const {
  struct stat found{};
  if (fstat(descriptor_of(*this), &found) != 0) return;
  fchmod(descriptor_of(*this),
         permissions | (S_ISDIR(found.st_mode) ? found.st_mode & S_ISGID : 0));
}

void File::set_modified(FileTime time) const {
  // On a disk without owners every file belongs to whoever mounted it, and only they may do this.
  if (!set_modified_time(*this, time) && errno != EPERM && !is_unsupported(errno))
    throw_errno("set the time of", name_);
}

void File::start_writeback(std::uint64_t offset, std::uint64_t size) const {
  sync_file_range(descriptor_of(*this), static_cast<off_t>(offset), static_cast<off_t>(size),
                  SYNC_FILE_RANGE_WRITE);
}

void File::sync() const {
  // Some file systems cannot sync a folder.
  if (fsync(descriptor_of(*this)) != 0 && !is_unsupported(errno)) throw_errno("sync", name_);
}

std::filesystem::path system_path(const std::filesystem::path& path) { return path; }

bool path_exists(const std::filesystem::path& path, bool follow_links) {
  struct stat found{};
  return (follow_links ? stat : lstat)(path.c_str(), &found) == 0;
}

FileStatus file_status(const std::filesystem::path& path, bool follow_links) {
  struct stat found{};
  if ((follow_links ? stat : lstat)(path.c_str(), &found) != 0) throw_errno("read", path.string());
  return status_from(found);
}

void check_readable(const std::filesystem::path& path, const FileStatus& status) {
  const bool is_folder = status.kind == FileStatus::Kind::folder;
  // Most files are open to all, and the call would cost as much again as finding their status.
  if (!is_folder && (status.permissions & 0444) == 0444) return;
  if (faccessat(AT_FDCWD, path.c_str(), is_folder ? R_OK | X_OK : R_OK, AT_EACCESS) != 0)
    throw_errno("read", path.string());
}

bool matches_wildcard(const std::string& pattern, const std::string& name) {
  return fnmatch(pattern.c_str(), name.c_str(), 0) == 0;
}

void publish_private_file(const std::filesystem::path& path, ByteView content) {
  std::string temporary = path.string() + ".XXXXXX";
  File file(mkostemp(temporary.data(), O_CLOEXEC), path.string());
  const OnExit cleanup([&] { unlink(temporary.c_str()); });
  file.write(content, 0);
  file.sync();
  // FUSE and NFS keep a file that is removed while open, under a hidden name.
  file = File();
  const File folder = File::open(path.has_parent_path() ? path.parent_path() : ".");
  if (!rename_new(AT_FDCWD, temporary.c_str(), descriptor_of(folder), path.filename().c_str()) &&
      errno != EEXIST)
    throw_errno("create", path.string());
  folder.sync();
}

}  // namespace warren::detail
