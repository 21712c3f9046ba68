#include "text_encoding.hpp"

#include <algorithm>
#include <cwchar>
#include <locale>

namespace warren::cli {
namespace {

template <class Unit>
const auto& utf8_facet() {
  return std::use_facet<std::codecvt<Unit, char8_t, std::mbstate_t>>(std::locale::classic());
}

/// Some standard libraries let these through.
bool is_surrogate(char32_t point) { return point >= 0xd800 && point <= 0xdfff; }

template <class Unit>
std::optional<std::string> units_to_utf8(std::string_view bytes, bool big_endian) {
  if (bytes.size() % sizeof(Unit) != 0) return std::nullopt;
  std::basic_string<Unit> units(bytes.size() / sizeof(Unit), 0);
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    const std::size_t place = big_endian ? sizeof(Unit) - 1 - i % sizeof(Unit) : i % sizeof(Unit);
    units[i / sizeof(Unit)] |=
        static_cast<Unit>(static_cast<std::uint8_t>(bytes[i]) * (1U << 8 * place));
  }
  std::u8string text(units.size() * 4, 0);
  std::mbstate_t state{};
  const Unit* end = units.data() + units.size();
  const Unit* read = nullptr;
  char8_t* written = nullptr;
  utf8_facet<Unit>().out(state, units.data(), end, read, text.data(), text.data() + text.size(),
                         written);
  std::string converted(text.data(), written);
  if (read != end || !code_points(converted)) return std::nullopt;
  return converted;
}

}  // namespace

std::optional<std::string> to_utf8(std::string_view bytes, std::string_view encoding) {
  const bool big_endian = encoding.ends_with("BE");
  return encoding.starts_with("UTF-16") ? units_to_utf8<char16_t>(bytes, big_endian)
                                        : units_to_utf8<char32_t>(bytes, big_endian);
}

std::optional<std::u32string> code_points(std::string_view text) {
  const std::u8string bytes(text.begin(), text.end());
  std::u32string points(bytes.size(), 0);
  std::mbstate_t state{};
  const char8_t* end = bytes.data() + bytes.size();
  const char8_t* read = nullptr;
  char32_t* written = nullptr;
  utf8_facet<char32_t>().in(state, bytes.data(), end, read, points.data(),
                            points.data() + points.size(), written);
  points.resize(written - points.data());
  if (read != end || std::ranges::any_of(points, is_surrogate)) return std::nullopt;
  return points;
}

}  // namespace warren::cli
