// Parses a request to the metrics server.
#pragma once

#include <optional>
#include <string>

namespace warren::cli {

/// The path that the head of an HTTP request asks to get. None for any other request, and for one
/// to a host name other than localhost: a web page can point its own name at loopback.
std::optional<std::string> requested_path(const std::string& head);

}  // namespace warren::cli
