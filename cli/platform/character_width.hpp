// How wide a terminal shows a character.
#pragma once

#include <cstddef>

namespace warren::cli {

/// The columns that it takes, whatever the locale: 2 if that is not known.
std::size_t character_width(char32_t point);

}  // namespace warren::cli
