// Membership: who a subscriber's neighbours are, and whom it dials next.
#pragma once

#include <map>

#include <warren/node_id.hpp>

#include "crypto/src/primitives.hpp"
#include "lib/services/pubsub/slots.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail::gossip {

/// The active and passive views of HyParView (Leitão, Pereira and Rodrigues, 2007), here the
/// neighbours and the candidates. It departs from the paper so that no peer can choose another's
/// neighbours: those who dial in never displace those that were dialled, and samples of the topic's
/// listing take the place of random walks and shuffles.
class PeerView {
 public:
  static constexpr std::size_t max_outbound = 4;
  static constexpr std::size_t max_inbound = max_neighbours - max_outbound;
  /// Devices of one ID.
  static constexpr std::size_t max_per_id = 4;
  static constexpr std::size_t max_candidates = 64;
  static constexpr std::size_t max_dials = 8;
  static constexpr std::size_t max_referrals = 4;

  struct Peer {
    friend bool operator==(const Peer&, const Peer&) = default;

    NodeId id;
    std::uint64_t instance = 0;
  };
  struct Neighbour {
    Peer peer;
    bool outbound = false;
    Time since;
    /// When it last was the first with a message, or else `since`.
    Time useful;
  };

  PeerView(const NodeId& self, Random& random) : self_(self), random_(random) {}

  const std::map<Slot, Neighbour>& neighbours() const { return neighbours_; }

  bool listing_due(Time now) const;
  /// How many subscribers the next listing should name.
  std::size_t listing_size() const;
  /// If all outbound slots are taken, one of these replaces a neighbour. That joins swarms which
  /// formed apart.
  void on_listed(const std::vector<NodeId>& ids, Time now);
  void on_referred(const NodeId& id);
  std::vector<NodeId> referrals(const NodeId& asker);

  /// Each must be ended by `end_dial`.
  std::optional<NodeId> next_dial(Time now);
  /// Whether a dial that has got through is still needed.
  bool wants(const NodeId& id) const { return count(true) < max_outbound || replacement_ == id; }
  void end_dial(const NodeId& id, bool failed, Time now);
  bool dialling() const { return !dials_.empty(); }
  bool urgent() const { return count(true) < max_outbound / 2; }

  /// These two choose a slot for a new neighbour, or refuse it. One that is there must go first.
  std::optional<Slot> place_outbound(const Peer& peer) const;
  std::optional<Slot> place_inbound(const Peer& peer, bool urgent, Time now);
  void add(Slot slot, const Peer& peer, bool outbound, Time now);
  /// One that `misbehaved` is not dialled again for a long time.
  void remove(Slot slot, bool misbehaved, Time now);
  void on_useful(Slot slot, Time now) { neighbours_.at(slot).useful = now; }

 private:
  struct Candidate {
    /// The better candidate is the lesser: it has failed less, and was listed more lately.
    auto rank() const { return std::pair(failures, never - std::max(listed, Time())); }

    int failures = 0;
    Time listed = Time::min();
    Time retry = Time::min();
  };

  std::size_t count(bool outbound) const;
  std::size_t count(const NodeId& id) const;
  std::optional<Slot> slot_of(const Peer& peer) const;
  Slot free_slot() const;
  Slot least_useful(bool outbound) const;
  bool may_dial(const NodeId& id, const Candidate& candidate, Time now) const;
  void remember(const NodeId& id, const Candidate& candidate);
  void note_failure(const NodeId& id, Time now);

  NodeId self_;
  Random& random_;
  std::map<Slot, Neighbour> neighbours_;
  std::map<NodeId, Candidate> candidates_;
  /// With the time at which each began.
  std::map<NodeId, Time> dials_;
  std::optional<NodeId> replacement_;
  Time last_listing_ = Time::min();
  /// Between listings while candidates are lacking.
  Duration listing_pause_{};
  Time next_refresh_ = Time::min();
  Time next_eviction_ = Time::min();
};

}  // namespace warren::detail::gossip
