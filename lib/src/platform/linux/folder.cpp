#include "lib/src/platform/folder.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <memory>

#include <climits>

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

std::vector<std::string> Folder::names(std::size_t most) const {
  // A position belongs to an open folder, so each listing needs its own.
  const int descriptor = open_child_folder(file_, ".");
  if (descriptor < 0) throw_errno("read", file_.name());
  const auto close_listing = [](DIR* open) { closedir(open); };
  const std::unique_ptr<DIR, decltype(close_listing)> listing(fdopendir(descriptor));
  if (!listing) {
    close(descriptor);
    throw_errno("read", file_.name());
  }
  std::vector<std::string> names;
  while (names.size() < most) {
    // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread has this listing
    const dirent* entry = readdir(listing.get());
    if (entry == nullptr) break;
    if (const std::string_view name = entry->d_name; name != "." && name != "..")
      names.emplace_back(name);
  }
  return names;
}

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

bool Folder::make_folder(const std::string& name, std::string_view shown,
                         Permissions permissions) const {
  if (mkdirat(descriptor_of(file_), name.c_str(), permissions) == 0) return true;
  if (errno != EEXIST) throw_errno("create", shown);
  return false;
}

bool Folder::make_link(const std::string& name, const std::string& target,
                       FileTime modified) const {
  if (symlinkat(target.c_str(), descriptor_of(file_), name.c_str()) != 0) {
    if (errno == EEXIST) return false;
    if (errno == EPERM || errno == ENOSYS) errno = EOPNOTSUPP;
    throw_errno("create", name);
  }
  utimensat(descriptor_of(file_), name.c_str(), only_modified(modified).data(),
            AT_SYMLINK_NOFOLLOW);
  return true;
}

std::string Folder::read_link(const std::string& name) const {
  std::array<char, PATH_MAX> target{};
  const ssize_t size = readlinkat(descriptor_of(file_), name.c_str(), target.data(), target.size());
  return {target.data(), static_cast<std::size_t>(std::max<ssize_t>(size, 0))};
}

File Folder::open_to_read(const std::string& name, std::string shown) const {
  return {openat(descriptor_of(file_), name.c_str(), entry_flags | O_RDONLY), std::move(shown)};
}

File Folder::open_to_write(const std::string& name, std::string shown, WriteOptions options) const {
  const int flags = entry_flags | O_RDWR | O_CREAT | (options.truncate ? O_TRUNC : 0);
  return {openat(descriptor_of(file_), name.c_str(), flags, options.permissions), std::move(shown)};
}

bool Folder::move_file(const std::string& name, const Folder& to, const std::string& new_name,
                       std::string_view shown) const {
  if (rename_new(descriptor_of(file_), name.c_str(), descriptor_of(to.file_), new_name.c_str()))
    return true;
  if (errno != EEXIST) throw_errno("create", shown);
  return false;
}

void Folder::replace_file(const std::string& name, const Folder& to, const std::string& new_name,
                          std::string_view shown) const {
  if (renameat(descriptor_of(file_), name.c_str(), descriptor_of(to.file_), new_name.c_str()) != 0)
    throw_errno("replace", shown);
}

void Folder::remove_file(const std::string& name) const {
  unlinkat(descriptor_of(file_), name.c_str(), 0);
}

void Folder::remove_empty_folder(const std::string& name) const {
  unlinkat(descriptor_of(file_), name.c_str(), AT_REMOVEDIR);
}

void Folder::set_modified(FileTime time) const { set_modified_time(file_, time); }

void Folder::set_permissions(const std::string& name, Permissions permissions) const {
  fchmodat(descriptor_of(file_), name.c_str(), permissions, AT_SYMLINK_NOFOLLOW);
}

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

bool Folder::can_sync_file_system() { return true; }

void Folder::sync_file_system(std::string_view shown) const {
  if (syncfs(descriptor_of(file_)) != 0) throw_errno("sync", shown);
  // That does not reach a FUSE driver. Those of exFAT and NTFS flush the whole disk for this.
  sync();
}

struct FolderListing::State {
  std::filesystem::directory_iterator position;
  bool begun = false;
};

FolderListing::FolderListing(const std::filesystem::path& path)
    : state_(std::make_shared<State>(State{std::filesystem::directory_iterator(path)})) {}

std::optional<std::string> FolderListing::next(std::error_code& error) {
  auto& [position, begun] = *state_;
  if (std::exchange(begun, true) && position != end(position)) position.increment(error);
  if (error || position == end(position)) return std::nullopt;
  return position->path().filename();
}

bool is_entry_name(const std::string& /*name*/) { return true; }

bool make_folders(const std::filesystem::path& folder, std::error_code& error) {
  return std::filesystem::create_directories(folder, error);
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
