// The text of /metrics and /status.
#pragma once

#include <warren/node.hpp>

namespace warren::cli {

/// In Prometheus's text format.
std::string metrics_page(const Node& node);
/// For people.
std::string status_page(const Node& node);

}  // namespace warren::cli
