#include "spelling.hpp"

#include <algorithm>
#include <array>
#include <iostream>
#include <optional>
#include <vector>

#include "crypto/src/text.hpp"
#include "text_encoding.hpp"

namespace warren::cli {
namespace {

struct Lookalike {
  std::string_view cause;
  /// Pairs of a first and a last code point.
  std::u32string_view ranges;

  bool covers(char32_t point) const {
    for (std::size_t i = 0; i < ranges.size(); i += 2) {
      if (point >= ranges[i] && point <= ranges[i + 1]) return true;
    }
    return false;
  }
};

using namespace std::string_view_literals;

constexpr std::array<Lookalike, 5> lookalikes = {{
    {"has accents or syllables in decomposed form (NFD), as macOS may save them; retype them, or "
     "convert it to NFC",
     U"\x300\x36f\x653\x655\x1160\x11ff\x3099\x309a"},
    {"has a no-break space or another unusual space; retype its spaces",
     U"\xa0\xa0\x2000\x200a\x202f\x202f\x205f\x205f\x3000\x3000"},
    {"has an invisible character; retype it",
     U"\0\x8\xb\x1f\x7f\x9f\xad\xad\x200b\x200f\x2028\x202e\x2060\x2069\xfeff\xfeff"sv},
    {"has typographic quotes, dashes or dots, as word processors put in; retype them",
     U"\x2010\x2015\x2018\x201f\x2026\x2026\x2212\x2212"},
    {"has lost a character in a change of encoding (U+FFFD); retype it", U"\xfffd\xfffd"},
}};

/// UTF-8's accented Latin letters begin with this byte, which Windows shows as an A with a tilde.
bool encoded_twice(char32_t first, char32_t second) {
  return first == 0xc3 && second >= 0x80 && (second < 0xc0 || second > 0xff);
}

std::vector<std::string_view> doubts_about(std::string_view text) {
  const std::optional<std::u32string> points = code_points(text);
  if (!points) return {"is not UTF-8; if it was saved in a Windows code page, save it as UTF-8"};
  if (std::ranges::adjacent_find(*points, encoded_twice) != points->end())
    return {"looks like UTF-8 that was read in a Windows code page; retype its accents"};
  std::vector<std::string_view> doubts;
  for (const Lookalike& kind : lookalikes) {
    if (std::ranges::any_of(*points, [&kind](char32_t point) { return kind.covers(point); }))
      doubts.push_back(kind.cause);
  }
  return doubts;
}

}  // namespace

void warn_of_spelling(const std::string& what, std::string_view text) {
  for (const std::string_view doubt : doubts_about(text)) {
    std::cerr << "warning: " + detail::printable(what) + " " + std::string(doubt) +
                     ". It is used as it is, and matches only an exact copy.\n";
  }
}

}  // namespace warren::cli
