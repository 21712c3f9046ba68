#include "cli/platform/character_width.hpp"

#include <clocale>
#include <cwchar>

namespace warren::cli {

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
