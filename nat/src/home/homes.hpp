// The choice of a node's homes.
#pragma once

#include <map>

#include "dht/src/lookup/lookup.hpp"
#include "nat/src/home/home.hpp"

namespace warren::detail {

/// Chooses this node's homes and keeps the choice true: the routers closest to its ID, and one near
/// each of its places. Reachable nodes have homes too, so that they can be relayed to and can move.
class Homes {
 public:
  static constexpr std::size_t max_close = 8;
  /// Kept on top, in the stead of those that are doubted.
  static constexpr std::size_t max_extra = 3;

  Homes(Overlay& overlay, std::size_t close_count, std::size_t distant_count);

  /// Looks for the best homes and moves to them. `thorough` meets the whole neighbourhood.
  Task<> review_close(std::vector<Contact> seeds, bool thorough);
  /// The same for the places that have moved or lost their home.
  Task<> review_distant();
  /// When a review is next needed. May be in the past.
  Time close_review_due() const;
  Time distant_review_due() const;
  /// Notified when those, the homes or `take_moved` may have changed.
  AsyncEvent& changed() { return shared_.changed; }

  /// Attached, the close ones first.
  std::vector<Contact> contacts() const;
  bool is_home(const NodeId& id) const;
  /// A home that anyone can find from the ID, and not one that is only pinned.
  bool is_findable_at(const NodeId& id) const;
  /// This node's address as that home sees it, or empty.
  Endpoint observed_by(const NodeId& id) const;
  /// Some router has lately had no room for this node.
  bool was_refused() const;
  /// True once when this node's outside address has changed. It takes two homes to say so.
  bool take_moved();

  void set_interval(std::chrono::seconds interval) { shared_.interval = interval; }
  /// Makes sure of every home now, because a link has stalled. With `anew` the route has changed.
  void poke(bool anew);
  /// A caller says that the router whose ID ends in these bytes did not lead here.
  void doubt(std::uint64_t id_tail);
  void acquit(const NodeId& id);
  /// Routers have come to light that the homes did not report.
  void note_new_neighbours();
  /// A caller wanted a circuit, and the home that brought it had none.
  void note_full_relay();
  /// Attaches to the closest in the table until a review has ended, which after a mass failure
  /// waits seconds for the dead.
  void attach_provisionally() {
    start_attaching(overlay_.closest(overlay_.self().id, close_count_));
  }
  /// Keeps these as homes too, in place of those that `owner` named before.
  void pin(const void* owner, std::vector<Contact> contacts);
  void close() { homes_.clear(); }

 private:
  struct Place {
    NodeId point;
    std::optional<NodeId> home;
    Time retry{};
    /// When to see whether a closer router has come.
    Time recheck = never;
  };

  Home* find(const NodeId& id) const;
  bool usable(const Contact& contact) const;
  /// Lost since the last review, while others still work.
  bool is_missed(const Home& home) const;
  bool has_home(const Place& place) const;
  std::size_t close_attached() const;
  void note_churn();
  Task<> keep_oldest();
  void start_attaching(const std::vector<Contact>& contacts);
  std::vector<Contact> choose_close(const Lookup& lookup) const;
  Task<> attach_to(std::vector<Contact> contacts);
  bool is_findable(const Home& home) const;
  bool any_unsure() const;
  bool wanted(const Home& home) const;
  void drop_unwanted();

  Overlay& overlay_;
  std::size_t close_count_;
  Home::Shared shared_;
  std::vector<std::unique_ptr<Home>> homes_;
  std::vector<Place> places_;
  std::map<const void*, std::vector<Contact>> pinned_;
  /// Routers that refused, and until when they are not asked again.
  std::map<NodeId, Time> refused_;
  std::vector<Contact> neighbours_;
  /// The neighbour known longest, which is a home too for a while after one was lost.
  std::optional<NodeId> oldest_;
  Time churn_until_{};
  Time last_review_{};
  /// Between reviews. It grows while they find nothing new, so a lying home cannot keep them
  /// coming.
  Duration review_pause_{};
  /// The close homes wanted, and the size of the table, at the last review.
  std::size_t chosen_ = 0;
  std::size_t table_size_ = 0;
  Time last_poke_{};
  /// The home whose word on a move the others were last asked about.
  NodeId move_witness_;
  bool relay_wanted_ = false;
  Time next_relay_search_{};
};

inline std::uint64_t tail_of(const NodeId& id) {
  return load<std::uint64_t>(id.bytes().data() + 12);
}

}  // namespace warren::detail
