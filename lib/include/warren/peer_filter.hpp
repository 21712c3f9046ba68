#pragma once

#include <functional>

#include <warren/node_id.hpp>

namespace warren {

/// Whether to let a peer in. Its ID is authenticated. A peer that is not let in gets
/// `Error::refused` before it has cost a session, and its datagrams are dropped.
///
/// It is asked for each new session, stream, request and datagram, inside the node, so it must be
/// quick and must not use the node. If it throws, the peer is refused.
using PeerFilter = std::function<bool(const NodeId& peer)>;

}  // namespace warren
