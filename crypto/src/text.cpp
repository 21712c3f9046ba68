#include "crypto/src/text.hpp"

#include <algorithm>
#include <bit>
#include <cctype>
#include <utility>

#include <sodium.h>

namespace warren::detail {
namespace {

// ASCII's, and what comes along from web pages and editors: the no-break and the zero-width space,
// and the byte-order mark.
constexpr std::array<std::string_view, 9> spaces = {
    " ", "\t", "\r", "\n", "\f", "\v", "\xc2\xa0", "\xe2\x80\x8b", "\xef\xbb\xbf"};

/// The length of the harmless character that `text` begins with, or 0.
std::size_t harmless_length(ByteView text) {
  const auto length = static_cast<std::size_t>(std::countl_one(text[0]));
  if (length == 0) return text[0] >= 0x20 && text[0] != 0x7f ? 1 : 0;
  if (length == 1 || length > 4 || length > text.size()) return 0;
  std::uint32_t point = text[0] & (0x7fU >> length);
  for (const std::uint8_t byte : text.subspan(1, length - 1)) {
    if ((byte & 0xc0) != 0x80) return 0;
    point = point << 6 | (byte & 0x3fU);
  }
  // The lowest for two bytes also rules out the C1 controls.
  constexpr std::array<std::uint32_t, 5> lowest = {0, 0, 0xa0, 0x800, 0x10000};
  const bool valid = point >= lowest[length] && point <= 0x10ffff && (point >> 11) != 0x1b;
  const bool reorders =
      (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
  return valid && !reorders ? length : 0;
}

}  // namespace

std::string_view trim(std::string_view text) {
  for (std::size_t before = SIZE_MAX; std::exchange(before, text.size()) != text.size();) {
    for (const std::string_view space : spaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string without_space(std::string_view text) {
  std::string bare;
  for (text = trim(text); !text.empty(); text = trim(text.substr(1))) bare += text.front();
  return bare;
}

std::string cause_of(const std::system_error& error) {
  std::string text = error.what();
  const std::string general = ": " + error.code().message();
  if (text.ends_with(general)) text.resize(text.size() - general.size());
  return text.empty() ? general.substr(2) : text;
}

std::string printable(std::string_view text) {
  std::string safe;
  while (!text.empty()) {
    const std::size_t length = harmless_length(bytes_of(text));
    safe +=
        length > 0 ? std::string(text.substr(0, length)) : "\\x" + to_hex(bytes_of(text).first(1));
    text.remove_prefix(std::max<std::size_t>(length, 1));
  }
  return safe;
}

constexpr std::string_view base32_digits = "abcdefghijklmnopqrstuvwxyz234567";

std::string to_base32(ByteView bytes) {
  std::string text;
  for (std::size_t start = 0; start < bytes.size() * 8; start += 5) {
    std::size_t value = 0;
    for (std::size_t bit = start; bit < start + 5; ++bit)
      value = value << 1 | ((bytes[bit / 8] >> (7 - bit % 8)) & 1);
    text += base32_digits[value];
  }
  return text;
}

std::size_t from_base32(std::string_view text, ByteSpan bytes) {
  if (text.size() * 5 != bytes.size() * 8) return text.size();
  std::ranges::fill(bytes, 0);
  for (std::size_t i = 0; i < text.size(); ++i) {
    const auto lower = static_cast<char>(std::tolower(static_cast<unsigned char>(text[i])));
    const std::size_t value = base32_digits.find(lower);
    if (value == std::string_view::npos) return i;
    for (std::size_t bit = i * 5; bit < i * 5 + 5; ++bit) {
      const std::size_t set = (value >> (4 - bit % 5)) & 1;
      bytes[bit / 8] |= static_cast<std::uint8_t>(set << (7 - bit % 8));
    }
  }
  return std::string_view::npos;
}

std::string to_base64(ByteView bytes) {
  std::string text(sodium_base64_encoded_len(bytes.size(), sodium_base64_VARIANT_ORIGINAL), 0);
  sodium_bin2base64(text.data(), text.size(), bytes.data(), bytes.size(),
                    sodium_base64_VARIANT_ORIGINAL);
  text.pop_back();
  return text;
}

std::string to_hex(ByteView bytes) {
  std::string text(bytes.size() * 2 + 1, '\0');
  sodium_bin2hex(text.data(), text.size(), bytes.data(), bytes.size());
  text.pop_back();
  return text;
}

bool from_hex(std::string_view text, ByteSpan bytes) {
  return text.size() == bytes.size() * 2 &&
         sodium_hex2bin(bytes.data(), bytes.size(), text.data(), text.size(), nullptr, nullptr,
                        nullptr) == 0;
}

}  // namespace warren::detail
