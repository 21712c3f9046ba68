// Warns of text that looks like other text but has other bytes.
#pragma once

#include <string>
#include <string_view>

namespace warren::cli {

/// For text whose exact bytes select a network or a community. Names on standard error each way in
/// which it probably differs from what another person would type, and shows nothing of it.
void warn_of_spelling(const std::string& what, std::string_view text);

}  // namespace warren::cli
