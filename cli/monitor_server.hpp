// The HTTP server of --metrics.
#pragma once

#include <warren/node.hpp>

#include "transport/src/runtime/task_group.hpp"

namespace warren::cli {

/// Serves a node's /metrics and /status over HTTP, for as long as it is held.
class MonitorServer {
 public:
  /// Throws unless `address` is a free port of a loopback address.
  MonitorServer(Node& node, const std::string& address);

 private:
  detail::TaskGroup tasks_;
};

}  // namespace warren::cli
