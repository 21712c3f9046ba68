// A firewall inside the process, for the demo.
#pragma once

#include <warren/node.hpp>

namespace warren::detail {

/// A node on real sockets, behind a stateful firewall inside the process: it gets only answers to
/// what it has sent. This makes a node on loopback unreachable, with no privileges.
Node make_firewalled_node(const asio::any_io_executor& executor, const NodeOptions& options);

}  // namespace warren::detail
