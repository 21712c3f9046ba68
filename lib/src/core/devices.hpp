// Lists the running processes that share a node ID.
#pragma once

#include <warren/node.hpp>

#include "nat/src/connection/peer_connection.hpp"

namespace warren::detail {

struct Presence {
  /// Known if any router still has a registration, even a stale one.
  std::optional<PublicKey> key;
  /// Those that answered.
  std::vector<Device> devices;
};

void serve_identify(Signaling& signaling, const Self& self);
Task<Presence> find_devices(ConnectionContext& context, NodeId id);

}  // namespace warren::detail
