#pragma once

#include <warren/nat/peering.hpp>
#include <warren/node.hpp>

namespace warren::detail {

struct Presence {
  /// Known if any router still has a registration, even a stale one.
  std::optional<PublicKey> key;
  /// Those that answered.
  std::vector<Device> devices;
};

void serve_identify(Courier& courier, const Self& self);
Task<Presence> find_devices(PeeringContext& context, NodeId id);

}  // namespace warren::detail
