// Reads files that people type.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace warren::cli {

/// A small file that a person may have typed, as UTF-8 with plain line ends: a byte-order mark,
/// UTF-16 and CRLF make no difference. Throws if it is unreadable or over 1 MiB.
std::string read_text_file(const std::filesystem::path& path, std::size_t max_mebibytes = 1);
/// The same for its bytes.
std::string decode_text(std::string text, const std::string& name);

struct Line {
  std::size_t number = 0;
  std::string text;
};
/// Those that are not blank, trimmed.
std::vector<Line> lines_of(const std::string& text);

/// Without blank lines, and the white space around each line. Warns if its spelling is in doubt.
std::string read_secret_file(const std::filesystem::path& path);

}  // namespace warren::cli
