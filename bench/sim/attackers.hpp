// Routers that attack lookups, signals, circuits and stored items.
#pragma once

#include <map>
#include <set>

#include "lib/src/core/node_core.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren::wire {
class Found;
}

namespace warren::bench {

enum class Attack : std::uint8_t {
  /// Ignores lookups.
  drop,
  /// Answers with routers picked at random.
  misroute,
  /// Answers with the closest members of the gang, and with nobody else.
  collude,
  /// Colludes, and fills the gaps with the keys of honest nodes at dead addresses.
  pad,
  /// The same with ground keys, which differ from answer to answer.
  pad_ground,
  /// Colludes, and lists as many false instances of the node sought as an answer may.
  instances,
  /// Routes truly and delivers signals. Its circuits pass probes and handshakes, and no data.
  stall,
  /// Colludes, and joins before all honest nodes but the bootstrap nodes.
  first,
  /// Colludes, and is one of each newcomer's bootstrap nodes.
  bootstrap,
  /// Routes truly, so as to be among the holders of items.
  withhold,
};

/// Turns real nodes into attackers, by replacing their handlers. All of them join, answer pings and
/// take registrations like any router. Then they give no dial-back and, unless they stall, pass on
/// no signal. They claim to keep every item, and serve only the oldest version of each record.
/// Asked for a call-back, they tell a victim that all is well, and any other node that it is
/// eclipsed.
///
/// Those that drop or misroute answer truly when a node looks up its own ID, so that they become
/// its home. Those that lie in answers claim to be the home of every node sought, and report a
/// wrong time. All know each other, and every key, at once.
class Gang {
 public:
  Gang(Attack attack, const Network& network, std::uint64_t seed);

  void learn_key(const NodeId& id, const detail::PublicKey& key, bool hostile);
  /// Makes the keys with which `pad_ground` pads, for an overlay of that many routers.
  void grind(std::size_t routers);
  void recruit(detail::NodeCore& node, const detail::Endpoint& address);
  void surround(const NodeId& victim) { victims_.insert(victim); }
  void dismiss(const NodeId& id) { members_.remove(id); }
  /// The address of a member picked at random, or none if there is none yet.
  std::optional<detail::Endpoint> any_address();
  /// Whether a member that stalls lets this datagram leave.
  bool lets_pass(detail::Bytes datagram) const;

 private:
  void answer(detail::NodeCore& node, const detail::Caller& caller, const NodeId& target,
              const NodeId& sought);
  void claim(detail::NodeCore& node, const NodeId& sought, wire::Found& found);
  std::vector<detail::Contact> padding(const NodeId& target);
  void lie_about_call_back(detail::Rpc& rpc, const detail::Caller& caller);
  void corrupt_storage(detail::Rpc& rpc);

  Attack attack_;
  detail::NetworkKey network_;
  detail::Random random_;
  /// Only their indexes are used, so their own ID and the difficulty do not matter.
  detail::RoutingTable members_{{}, 0, SIZE_MAX};
  detail::RoutingTable decoys_{{}, 0, SIZE_MAX};
  std::map<NodeId, detail::PublicKey> keys_;
  std::set<NodeId> victims_;
  /// By place.
  std::map<NodeId, detail::Item> oldest_records_;
};

/// In a small overlay, a search for an eclipsed node often passes one of its hidden homes by
/// chance. This takes that luck away: the router no longer speaks of the victim to those who look
/// near the victim's ID or its ordinary places, unless it is a home there.
void deny_chance_meetings(detail::NodeCore& router, detail::NodeCore& victim);

}  // namespace warren::bench
