#pragma once

#include <map>

#include "lib/src/core/node_core.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren::bench {

enum class Attack : std::uint8_t {
  /// Ignores lookups.
  drop,
  /// Answers with routers picked at random.
  misroute,
  /// Answers with the closest members of the gang, and with nobody else.
  collude,
};

/// Turns real nodes into attackers, by replacing their handlers. All of them join, answer pings and
/// take registrations like any router, and then pass on no signal and give no dial-back.
///
/// Those that drop or misroute answer truly when a node looks up its own ID, so that they become
/// its home. Those that answer at all claim to be the home of every node sought, and report a wrong
/// time. Colluders know each other, and every key, at once.
class Gang {
 public:
  Gang(Attack attack, std::uint64_t seed)
      : attack_(attack), random_(detail::derive("gang", {detail::encode(seed)})) {}

  void learn_key(const NodeId& id, const detail::PublicKey& key) { keys_[id] = key; }
  void recruit(detail::NodeCore& node, const detail::Endpoint& address);
  void dismiss(const NodeId& id) { members_.remove(id); }

 private:
  void answer(detail::NodeCore& node, const detail::Caller& caller, const NodeId& target,
              const NodeId& sought);

  Attack attack_;
  detail::Random random_;
  /// Only its index is used, so its own ID and the difficulty do not matter.
  detail::RoutingTable members_{{}, 0, SIZE_MAX};
  std::map<NodeId, detail::PublicKey> keys_;
};

}  // namespace warren::bench
