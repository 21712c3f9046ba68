#pragma once

#include <filesystem>
#include <string>

namespace warren::cli {

/// A small file that a person may have typed, as UTF-8 with plain line ends: a byte-order mark,
/// UTF-16 and CRLF make no difference. Throws if it is unreadable or over 1 MiB.
std::string read_text_file(const std::filesystem::path& path, std::size_t max_mebibytes = 1);
/// Without blank lines, and the white space around each line.
std::string read_secret_file(const std::filesystem::path& path);

}  // namespace warren::cli
