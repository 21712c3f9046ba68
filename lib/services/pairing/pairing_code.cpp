#include "lib/services/pairing/pairing_code.hpp"

#include <algorithm>

#include <warren/error.hpp>

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

constexpr std::string_view code_digits = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
constexpr std::size_t code_length = 14;
constexpr std::size_t code_group = 5;
using CodeDigits = std::array<std::uint8_t, code_length>;

/// As a polynomial over GF(32) modulo x^5 + x^2 + 1, a code has the roots 1 and x.
bool passes_check(const CodeDigits& digits) {
  unsigned at_one = 0;
  unsigned at_x = 0;
  for (const std::uint8_t digit : digits) {
    at_one ^= digit;
    at_x = (at_x << 1 ^ (at_x >= 16 ? 0b100101U : 0U)) ^ digit;
  }
  return at_one == 0 && at_x == 0;
}

std::string without_separators(std::string_view text) {
  std::string bare = without_space(text);
  // Phones and word processors turn hyphens into U+2010 to U+2015, or a minus sign.
  for (const std::string_view dash :
       {"-", "\u2010", "\u2011", "\u2012", "\u2013", "\u2014", "\u2015", "\u2212"}) {
    for (std::size_t at = bare.find(dash); at != std::string::npos; at = bare.find(dash, at))
      bare.erase(at, dash.size());
  }
  return bare;
}

[[noreturn]] void reject_code(std::string_view text, const std::string& reason) {
  throw std::system_error(Error::invalid_code,
                          "\"" + printable(text.substr(0, 60)) + "\" " + reason);
}

}  // namespace

PairingCode PairingCode::generate(Random& random) {
  PairingCode code;
  for (std::uint8_t& digit : code.slot) digit = static_cast<std::uint8_t>(random.below(32));
  for (std::uint8_t& digit : code.secret) digit = static_cast<std::uint8_t>(random.below(32));
  return code;
}

PairingCode PairingCode::parse(std::string_view text) {
  const std::string bare = without_separators(text);
  CodeDigits digits{};
  for (std::size_t i = 0; i < std::min(bare.size(), code_length); ++i) {
    auto letter = static_cast<char>(std::toupper(static_cast<unsigned char>(bare[i])));
    letter = letter == 'O' ? '0' : letter == 'I' || letter == 'L' ? '1' : letter;
    const std::size_t value = code_digits.find(letter);
    if (value == std::string_view::npos)
      reject_code(text, "is mistyped at character " + std::to_string(i + 1));
    digits[i] = static_cast<std::uint8_t>(value);
  }
  if (bare.size() != code_length)
    reject_code(text, "has " + std::to_string(bare.size()) + " characters, and a code has 14");
  if (!passes_check(digits)) reject_code(text, "is mistyped (its check fails)");
  ByteReader reader(digits);
  return {reader.array<decltype(slot)>(), reader.array<decltype(secret)>()};
}

std::string PairingCode::to_string() const {
  CodeDigits digits{};
  std::ranges::copy(secret, std::ranges::copy(slot, digits.begin()).out);
  for (unsigned check = 0; !passes_check(digits); ++check) {
    digits[code_length - 2] = static_cast<std::uint8_t>(check / 32);
    digits[code_length - 1] = static_cast<std::uint8_t>(check % 32);
  }
  std::string text;
  for (std::size_t i = 0; i < code_length; ++i) {
    if (i > 0 && i % code_group == 0) text += '-';
    text += code_digits[digits[i]];
  }
  return text;
}

}  // namespace warren::detail
