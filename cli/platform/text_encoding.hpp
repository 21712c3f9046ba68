// Converts text to UTF-8.
#pragma once

#include <optional>
#include <string>

namespace warren::cli {

/// From "UTF-16LE", "UTF-16BE", "UTF-32LE" or "UTF-32BE". None if `bytes` are not valid in it.
std::optional<std::string> to_utf8(std::string bytes, const char* encoding);

}  // namespace warren::cli
