// What the Linux sources of files, folders and devices share.
#pragma once

#include <sys/stat.h>

#include "lib/src/platform/file.hpp"

namespace warren::detail {

inline int descriptor_of(const File& file) { return static_cast<int>(file.handle()); }

/// `throw_file_error` with `errno`.
[[noreturn]] void throw_errno(std::string_view verb, std::string_view name);

FileStatus status_from(const struct stat& status);
/// As the system takes times, leaving that of the last access alone.
std::array<timespec, 2> only_modified(FileTime time);

/// Whether this `errno` is how a file system says that it lacks an operation.
bool is_unsupported(int error);

/// These two return false, with `errno` set, if they fail.
bool set_modified_time(const File& file, FileTime time);
/// Moves a file to a name in `to_folder` that must not exist. A disk such as exFAT through FUSE has
/// no atomic way. There it looks and renames under a lock of that folder, which keeps out other
/// callers of this function, but not other programs.
bool rename_new(int from_folder, const char* from, int to_folder, const char* to);

}  // namespace warren::detail
