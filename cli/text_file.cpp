#include "text_file.hpp"

#include <sstream>

#include "arguments.hpp"
#include "crypto/src/text.hpp"
#include "lib/src/platform/file.hpp"
#include "spelling.hpp"
#include "text_encoding.hpp"

namespace warren::cli {
namespace {

/// By its mark, or by the zero bytes that ASCII has in it.
const char* wide_encoding(std::string_view bytes) {
  using namespace std::string_view_literals;
  if (bytes.starts_with("\xff\xfe\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xfe\xff"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xff\xfe")) return "UTF-16LE";
  if (bytes.starts_with("\xfe\xff")) return "UTF-16BE";
  if (bytes.size() < 8) return nullptr;
  if (bytes[1] == 0 && bytes[3] == 0 && bytes[5] == 0 && bytes[0] != 0) return "UTF-16LE";
  return bytes[0] == 0 && bytes[2] == 0 && bytes[4] == 0 && bytes[1] != 0 ? "UTF-16BE" : nullptr;
}

}  // namespace

std::string read_text_file(const std::filesystem::path& path, std::size_t max_mebibytes) {
  const detail::File file = detail::File::open(path);
  std::string text;
  std::array<std::uint8_t, 4096> chunk{};
  // In order and not by offset, so that a pipe works too.
  while (const std::size_t size = file.read_next(chunk)) {
    text += detail::text_of(detail::ByteView(chunk).first(size));
    if (text.size() > max_mebibytes << 20)
      throw UsageError(detail::printable(file.name()) + " is larger than " +
                       std::to_string(max_mebibytes) + " MiB");
  }
  return decode_text(std::move(text), file.name());
}

std::string decode_text(std::string text, const std::string& name) {
  if (const char* encoding = wide_encoding(text)) {
    std::optional<std::string> converted = to_utf8(text, encoding);
    if (!converted)
      throw UsageError(detail::printable(name) + " is not valid " + encoding +
                       "; save it as UTF-8");
    text = std::move(*converted);
  }
  if (text.starts_with("\xef\xbb\xbf")) text.erase(0, 3);
  std::string plain;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text.compare(i, 2, "\r\n") != 0) plain += text[i] == '\r' ? '\n' : text[i];
  }
  return plain;
}

std::vector<Line> lines_of(const std::string& text) {
  std::vector<Line> lines;
  std::istringstream stream(text);
  std::size_t number = 0;
  for (std::string line; std::getline(stream, line);) {
    ++number;
    if (!detail::trim(line).empty()) lines.push_back({number, std::string(detail::trim(line))});
  }
  return lines;
}

std::string read_secret_file(const std::filesystem::path& path) {
  std::string secret;
  for (const Line& line : lines_of(read_text_file(path)))
    secret += (secret.empty() ? "" : "\n") + line.text;
  if (secret.empty() || secret.size() > 4096) {
    throw UsageError(detail::printable(path.string()) +
                     " must hold a secret of 1 to 4,096 bytes; `warren secret FILE` makes one");
  }
  warn_of_spelling("the secret in " + path.string(), secret);
  return secret;
}

}  // namespace warren::cli
