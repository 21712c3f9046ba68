#include "cli/platform/text_encoding.hpp"

#include <iconv.h>

#include <clocale>
#include <cstdint>
#include <cwchar>

namespace warren::cli {
namespace {

template <class Text>
std::optional<Text> convert(std::string bytes, const char* from, const char* to) {
  constexpr std::size_t unit = sizeof(typename Text::value_type);
  Text text(bytes.size() * 2, 0);
  char* in = bytes.data();
  char* out = reinterpret_cast<char*>(text.data());
  std::size_t in_left = bytes.size();
  std::size_t out_left = text.size() * unit;
  iconv_t converter = iconv_open(to, from);
  if (reinterpret_cast<std::intptr_t>(converter) != -1) {
    iconv(converter, &in, &in_left, &out, &out_left);
    iconv_close(converter);
  }
  if (in_left != 0) return std::nullopt;
  text.resize(text.size() - out_left / unit);
  return text;
}

}  // namespace

std::optional<std::string> to_utf8(std::string bytes, const char* encoding) {
  return convert<std::string>(std::move(bytes), encoding, "UTF-8");
}

std::optional<std::u32string> code_points(std::string text) {
  // It is built into the C library, where "UTF-32" needs a module that small systems lack.
  return convert<std::u32string>(std::move(text), "UTF-8", "WCHAR_T");
}

std::size_t character_width(char32_t point) {
  // It has no width itself, but makes a wide emoji of the narrow character before it.
  if (point == U'\ufe0f') return 1;
  static locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  locale_t before = uselocale(utf8);
  const int width = wcwidth(static_cast<wchar_t>(point));
  uselocale(before);
  return width < 0 ? 2 : width;
}

}  // namespace warren::cli
