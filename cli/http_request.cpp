#include "http_request.hpp"

#include <algorithm>
#include <cctype>

#include "crypto/src/text.hpp"
#include "text_file.hpp"
#include "transport/src/runtime/address.hpp"

namespace warren::cli {

std::optional<std::string> requested_path(const std::string& head) {
  const std::vector<Line> lines = lines_of(head);
  if (lines.empty() || !lines[0].text.starts_with("GET /")) return std::nullopt;
  const auto lower = [](unsigned char c) { return std::tolower(c); };
  for (const Line& line : lines) {
    if (!std::ranges::equal(line.text.substr(0, 5), std::string_view("host:"), {}, lower)) continue;
    std::string_view host = detail::trim(std::string_view(line.text).substr(5));
    host =
        host.starts_with('[') ? host.substr(1, host.find(']') - 1) : host.substr(0, host.find(':'));
    if (host != "localhost" && !detail::Address::parse(host)) return std::nullopt;
  }
  return lines[0].text.substr(4, lines[0].text.find_first_of(" ?", 4) - 4);
}

}  // namespace warren::cli
