// Lists the running processes that share a node ID.
#pragma once

#include "lib/src/core/service_host.hpp"
#include "nat/src/connection/peer_connection.hpp"

namespace warren::detail {

void serve_identify(Signaling& signaling, const Self& self);
Task<Presence> find_devices(ConnectionContext& context, NodeId id);

}  // namespace warren::detail
