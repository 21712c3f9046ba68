// Text as a path.
#pragma once

#include <filesystem>
#include <string_view>

namespace warren::detail {

/// Use it for all text that may be more than ASCII: on Windows, GCC 12 would take each byte of a
/// `std::string` for a character. It throws there if `text` is not UTF-8. Linux takes any bytes.
inline std::filesystem::path utf8_path(std::string_view text) {
  return std::u8string(text.begin(), text.end());
}

}  // namespace warren::detail
