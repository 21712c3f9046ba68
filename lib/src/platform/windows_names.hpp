// The names that Windows takes for a file. Other systems meet its rules on its disks.
#pragma once

#include <string_view>

namespace warren::detail {

/// In units of UTF-16.
inline constexpr std::size_t max_windows_name_size = 255;

bool is_forbidden_in_names(unsigned char c);
/// Such as `CON` or `com1.txt`, which most programs cannot open or delete as a file.
bool is_device_name(std::string_view name);
/// Whether Windows would take it as it is: as no path, stream or device, and without trimming it.
bool is_windows_name(std::string_view name);

}  // namespace warren::detail
