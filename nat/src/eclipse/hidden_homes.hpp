// The homes of an eclipsed node, at places that the attacker cannot compute.
#pragma once

#include "nat/src/network/overlay_network.hpp"

namespace warren::detail {

/// Keeps a home near each pair place of each known peer. Those of the node's pair with itself are
/// for strangers, and are named in its Mainline outbox.
///
/// A home stays until its place moves, even if closer routers come. Otherwise an attacker that had
/// found one could surround it too.
class HiddenHomes {
 public:
  explicit HiddenHomes(OverlayNetwork& network) : network_(network), tasks_(network.context()) {}

  void start() { tasks_.spawn(keep()); }
  /// Leaves them all.
  void stop();
  void close() { tasks_.cancel(); }

 private:
  using Places = std::vector<NodeId>;

  Task<> keep();
  std::vector<KnownPeers::Entry> peers() const;
  Places places_with(const PublicKey& peer) const;
  Task<> settle(std::shared_ptr<Places> homeless);
  void pin();

  OverlayNetwork& network_;
  /// By place. One that is no home any more is passed over in the next choice.
  std::map<NodeId, Contact> homes_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
