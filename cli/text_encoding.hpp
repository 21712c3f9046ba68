// Converts text to and from UTF-8.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace warren::cli {

/// From "UTF-16LE", "UTF-16BE", "UTF-32LE" or "UTF-32BE". None if `bytes` are not valid in it.
std::optional<std::string> to_utf8(std::string_view bytes, std::string_view encoding);
/// None if `text` is not valid UTF-8.
std::optional<std::u32string> code_points(std::string_view text);

}  // namespace warren::cli
