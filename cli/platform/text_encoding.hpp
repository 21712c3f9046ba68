// Converts text to and from UTF-8, and measures it.
#pragma once

#include <optional>
#include <string>

namespace warren::cli {

/// From "UTF-16LE", "UTF-16BE", "UTF-32LE" or "UTF-32BE". None if `bytes` are not valid in it.
std::optional<std::string> to_utf8(std::string bytes, const char* encoding);
/// None if `text` is not valid UTF-8.
std::optional<std::u32string> code_points(std::string text);
/// The columns that it takes on a terminal, whatever the locale: 2 if that is not known.
std::size_t character_width(char32_t point);

}  // namespace warren::cli
