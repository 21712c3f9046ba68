#include "lib/src/platform/linux/posix.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cstdio>

namespace warren::detail {

void throw_errno(std::string_view verb, std::string_view name) {
  throw_file_error({errno, std::generic_category()}, verb, name);
}

FileStatus status_from(const struct stat& status) {
  FileStatus::Kind kind = FileStatus::Kind::other;
  if (S_ISREG(status.st_mode)) kind = FileStatus::Kind::file;
  if (S_ISDIR(status.st_mode)) kind = FileStatus::Kind::folder;
  return {kind,
          static_cast<std::uint64_t>(status.st_size),
          {status.st_mtim.tv_sec, static_cast<std::uint32_t>(status.st_mtim.tv_nsec)},
          (status.st_mode & S_IXUSR) != 0};
}

bool set_modified_time(const File& file, FileTime time) {
  const std::array<timespec, 2> times = {timespec{0, UTIME_OMIT},
                                         timespec{time.seconds, time.nanoseconds}};
  return futimens(descriptor_of(file), times.data()) == 0;
}

bool rename_new(int from_folder, const char* from, int to_folder, const char* to) {
  if (renameat2(from_folder, from, to_folder, to, RENAME_NOREPLACE) == 0) return true;
  // Network file systems lack the flag, but have hard links.
  return errno == EINVAL && linkat(from_folder, from, to_folder, to, 0) == 0 &&
         unlinkat(from_folder, from, 0) == 0;
}

}  // namespace warren::detail
