#include "lib/src/platform/linux/posix.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <chrono>
#include <cstdio>
#include <thread>

namespace warren::detail {
namespace {

/// Warren holds the lock for one rename. Another program may hold it for ever.
constexpr std::chrono::seconds max_rename_lock_wait(10);

/// True also on a disk that has no locks.
bool lock_for_rename(int folder) {
  const auto limit = std::chrono::steady_clock::now() + max_rename_lock_wait;
  while (flock(folder, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    if (std::chrono::steady_clock::now() > limit) {
      errno = EBUSY;
      return false;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return true;
}

bool is_free_name(int folder, const char* name) {
  struct stat found{};
  if (fstatat(folder, name, &found, AT_SYMLINK_NOFOLLOW) == 0) errno = EEXIST;
  return errno == ENOENT;
}

}  // namespace

void throw_errno(std::string_view verb, std::string_view name) {
  throw_file_error({errno, std::generic_category()}, verb, name);
}

FileStatus status_from(const struct stat& status) {
  FileStatus::Kind kind = FileStatus::Kind::other;
  if (S_ISREG(status.st_mode)) kind = FileStatus::Kind::file;
  if (S_ISDIR(status.st_mode)) kind = FileStatus::Kind::folder;
  if (S_ISLNK(status.st_mode)) kind = FileStatus::Kind::link;
  return {kind,
          static_cast<std::uint64_t>(status.st_size),
          static_cast<std::uint64_t>(status.st_blocks) * S_BLKSIZE,
          {status.st_mtim.tv_sec, static_cast<std::uint32_t>(status.st_mtim.tv_nsec)},
          status.st_mode & (ACCESSPERMS | S_ISVTX),
          {status.st_dev, status.st_ino}};
}

std::array<timespec, 2> only_modified(FileTime time) {
  return {timespec{0, UTIME_OMIT}, timespec{time.seconds, time.nanoseconds}};
}

bool set_modified_time(const File& file, FileTime time) {
  return futimens(descriptor_of(file), only_modified(time).data()) == 0;
}

bool is_unsupported(int error) { return error == EINVAL || error == EOPNOTSUPP || error == ENOSYS; }

bool rename_new(int from_folder, const char* from, int to_folder, const char* to) {
  if (renameat2(from_folder, from, to_folder, to, RENAME_NOREPLACE) == 0) return true;
  if (!is_unsupported(errno)) return false;
  // Network file systems lack the flag, but have hard links.
  if (linkat(from_folder, from, to_folder, to, 0) == 0) return unlinkat(from_folder, from, 0) == 0;
  if (errno != EPERM && !is_unsupported(errno)) return false;

  // A lock belongs to an open file, so threads that share `to_folder` each need their own.
  const int folder = openat(to_folder, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (folder < 0) return false;
  const bool moved = lock_for_rename(folder) && is_free_name(folder, to) &&
                     renameat(from_folder, from, folder, to) == 0;
  const int error = errno;
  close(folder);
  errno = error;
  return moved;
}

}  // namespace warren::detail
