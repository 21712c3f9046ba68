// What the Linux sources of files, folders and devices share.
#pragma once

#include <sys/stat.h>

#include "lib/src/platform/file.hpp"

namespace warren::detail {

inline int descriptor_of(const File& file) { return static_cast<int>(file.handle()); }

/// `throw_file_error` with `errno`.
[[noreturn]] void throw_errno(std::string_view verb, std::string_view name);

FileStatus status_from(const struct stat& status);

/// These two return false, with `errno` set, if they fail.
bool set_modified_time(const File& file, FileTime time);
/// Moves a file to a name that must not exist.
bool rename_new(int from_folder, const char* from, int to_folder, const char* to);

}  // namespace warren::detail
