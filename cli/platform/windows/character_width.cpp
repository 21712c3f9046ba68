#include "cli/platform/character_width.hpp"

namespace warren::cli {

// Windows has no table of widths. No character before Korean's is wide.
std::size_t character_width(char32_t point) {
  const bool combines = (point >= 0x300 && point <= 0x36f) || point == U'\ufe0f';
  return combines ? 0 : point < 0x1100 ? 1 : 2;
}

}  // namespace warren::cli
