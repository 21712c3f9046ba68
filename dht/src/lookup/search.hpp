// Collects the ways to reach one node.
#pragma once

#include "dht/src/lookup/lookup.hpp"

namespace warren::detail {

/// The places, far from its ID, near which a node keeps homes too. Each moves every two hours, and
/// the slots take turns, so clocks an hour apart still share one.
inline constexpr std::size_t place_slots = 3;
/// The third is only for nodes that ask for it, so a caller tries it after the others.
inline constexpr std::size_t usual_place_slots = 2;
NodeId place_of(const NetworkKey& network, const NodeId& id, std::size_t slot,
                std::int64_t seconds);
/// The same for the places that only the node and one peer can compute, from their pair key.
/// With a fifth of the routers hostile, all of them fall to such routers once in 600.
inline constexpr std::size_t pair_place_slots = 4;
NodeId pair_place_of(const NetworkKey& network, const NodeId& id, const Key& pair_key,
                     std::size_t slot, std::int64_t seconds);
std::chrono::seconds until_place_moves(const NodeId& id, std::size_t slot, std::int64_t seconds);

/// Finds ways to one node, reachable or not: first around its ID, then at its places. It goes on
/// only while a caller waits for more.
class Search {
 public:
  /// "Peer not found" must come within five seconds.
  static constexpr Duration time_limit = 4500ms;
  /// So many that liars, who may each name nine instances, cannot crowd out the true one.
  static constexpr std::size_t max_candidates = 1024;

  Search(Overlay& overlay, const NodeId& id);
  /// With no lookups: it only collects what is added.
  Search(Runtime& runtime, const Self& self, const NodeId& id);

  /// Only grows.
  const std::vector<PeerCandidate>& candidates() const { return candidates_; }
  /// Adds one that is known by other means, unless it is there already.
  void add(const PeerCandidate& candidate);
  /// The node has met this one, so the search also looks at their pair places.
  void note_known_key(const PublicKey& key) { known_key_ = key; }
  /// Asks a supposed home, and begins the search's time anew.
  void ask_home(const Contact& home);
  /// Keeps the search open for such additions, even if the overlay has nothing more.
  void hold_open(Duration duration) { open_until_ = started_ + duration; }

  /// Keeps it open, past its time limit if need be, while a slower source is still looking.
  void set_awaits_source(bool awaits);
  /// Begins its lookups and its time anew, and keeps the candidates.
  void start_over();
  /// Adds what has come in.
  void collect();
  /// Sends what is due. Returns when to call again at the latest, or none once it has ended.
  std::optional<Time> pump();
  /// A lookup has had a candidate, new or not.
  bool overlay_answered() const { return overlay_answered_; }
  /// A caller has waited for more, and the lookups had nothing left.
  bool ran_out() const { return ran_out_; }
  /// The routers that would know of the node could not be asked, so it may well be running.
  bool cut_off() const { return !lookups_.empty() && lookups_.front()->cut_off(); }
  /// For the error in that case.
  static constexpr const char* cut_off_cause =
      "the routers that would know of the peer do not answer this node, and no other router "
      "passes its questions on";
  /// The node may yet answer as a router.
  bool awaits_direct() const { return !lookups_.empty() && lookups_.front()->awaits_sought(); }
  AsyncEvent& changed() { return changed_; }
  std::size_t queries() const;
  Time started() const { return started_; }

  /// Leaves the locator of a candidate that proved true where the next caller will pass.
  void cache(const PeerCandidate& candidate);
  /// The routers closest to the ID that denied knowing it.
  std::vector<NodeId> denials() const;

 private:
  std::optional<Time> pump_lookups(Time now);
  void look_at_next_place();
  void look_at_pair_places();

  Runtime& runtime_;
  const Self& self_;
  Overlay* overlay_ = nullptr;
  NodeId id_;
  Time started_;
  Time open_until_{};
  bool awaits_source_ = false;
  bool overlay_answered_ = false;
  bool ran_out_ = false;
  std::optional<PublicKey> known_key_;
  AsyncEvent changed_;
  /// That of the ID comes first.
  std::vector<std::unique_ptr<Lookup>> lookups_;
  std::size_t places_sought_ = 0;
  std::vector<PeerCandidate> candidates_;
};

}  // namespace warren::detail
