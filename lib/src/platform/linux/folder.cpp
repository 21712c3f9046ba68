#include "lib/src/platform/folder.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "lib/src/platform/linux/posix.hpp"

namespace warren::detail {
namespace {

constexpr int entry_flags = O_NOFOLLOW | O_CLOEXEC | O_NONBLOCK;

int open_child_folder(const File& parent, const std::string& name) {
  const int descriptor =
      openat(descriptor_of(parent), name.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
  if (descriptor < 0 && errno == ELOOP) errno = ENOTDIR;
  return descriptor;
}

}  // namespace

Folder::Folder(const std::filesystem::path& path, std::string shown)
    : file_(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC), std::move(shown)) {}

std::optional<FileStatus> Folder::find(const std::string& name, std::error_code& error) const {
  error.clear();
  struct stat found{};
  if (fstatat(descriptor_of(file_), name.c_str(), &found, AT_SYMLINK_NOFOLLOW) == 0)
    return status_from(found);
  if (errno != ENOENT) error.assign(errno, std::generic_category());
  return std::nullopt;
}

Folder Folder::open_folder(const std::string& name, std::string shown) const {
  return Folder(File(open_child_folder(file_, name), std::move(shown)));
}

std::optional<Folder> Folder::find_folder(const std::string& name, std::string shown) const {
  const int descriptor = open_child_folder(file_, name);
  if (descriptor < 0 && errno == ENOENT) return std::nullopt;
  return Folder(File(descriptor, std::move(shown)));
}

void Folder::make_folder(const std::string& name, std::string_view shown, Access access) const {
  const mode_t mode = access == Access::owner ? 0700 : 0777;
  if (mkdirat(descriptor_of(file_), name.c_str(), mode) != 0 && errno != EEXIST)
    throw_errno("create", shown);
}

File Folder::open_to_read(const std::string& name, std::string shown) const {
  return {openat(descriptor_of(file_), name.c_str(), entry_flags | O_RDONLY), std::move(shown)};
}

File Folder::open_to_write(const std::string& name, std::string shown, WriteOptions options) const {
  const int flags = entry_flags | O_RDWR | O_CREAT | (options.truncate ? O_TRUNC : 0);
  return {openat(descriptor_of(file_), name.c_str(), flags, options.executable ? 0777 : 0666),
          std::move(shown)};
}

bool Folder::move_file(const std::string& name, const Folder& to, const std::string& new_name,
                       std::string_view shown) const {
  if (rename_new(descriptor_of(file_), name.c_str(), descriptor_of(to.file_), new_name.c_str()))
    return true;
  if (errno != EEXIST) throw_errno("create", shown);
  return false;
}

void Folder::remove_file(const std::string& name) const {
  unlinkat(descriptor_of(file_), name.c_str(), 0);
}

void Folder::remove_empty_folder(const std::string& name) const {
  unlinkat(descriptor_of(file_), name.c_str(), AT_REMOVEDIR);
}

void Folder::set_modified(FileTime time) const { set_modified_time(file_, time); }

bool Folder::try_lock() const {
  if (flock(descriptor_of(file_), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) return false;
  struct stat found{};
  return fstat(descriptor_of(file_), &found) == 0 && found.st_nlink > 0;
}

std::optional<std::uint64_t> Folder::free_space() const {
  struct statvfs disk{};
  if (fstatvfs(descriptor_of(file_), &disk) != 0 || disk.f_blocks == 0) return std::nullopt;
  return (geteuid() == 0 ? disk.f_bfree : disk.f_bavail) * disk.f_frsize;
}

void Folder::sync() const { file_.sync(); }

void Folder::sync_file_system(std::string_view shown) const {
  if (syncfs(descriptor_of(file_)) != 0) throw_errno("sync", shown);
  // That does not reach a FUSE driver. Those of exFAT and NTFS flush the whole disk for this.
  sync();
}

void check_writable(const std::filesystem::path& folder) {
  if (access(folder.c_str(), W_OK | X_OK) != 0) throw_errno("write to", folder.string());
}

void make_private(const std::filesystem::path& folder) { chmod(folder.c_str(), 0700); }

std::filesystem::path make_temporary_folder(std::string_view prefix) {
  std::string name = std::filesystem::temp_directory_path() / (std::string(prefix) + "XXXXXX");
  if (mkdtemp(name.data()) == nullptr) throw_errno("create", name);
  return name;
}

}  // namespace warren::detail
