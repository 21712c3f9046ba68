#pragma once

#include <warren/friends/introductions.hpp>
#include <warren/friends/keeper.hpp>
#include <warren/friends/ring_router.hpp>
#include <warren/lib/node_core.hpp>

namespace warren::detail {

/// Takes the overlay's place in a node that talks only to friends: it stands in for joining, for
/// searches, for homes that carry letters, and for shelves. Sessions and services stay as they are.
class FriendNetwork final : private Queries::Host, private NewsDesk {
 public:
  FriendNetwork(NodeCore& core, const NodeOptions& options);

  /// Once the node is owned. Throws if a card or the store is unusable.
  void start(const NodeOptions& options);
  void close();

  /// For the ring: offers one swap, and returns whether it was taken.
  Task<bool> try_swap();

  FriendLinks links;
  const std::unique_ptr<Router> router;
  Relay relay;
  Queries queries;
  Keeper keeper;
  /// Experiments turn these off. They call `try_swap` by rounds.
  bool swaps_by_itself = true;
  bool tells_location = true;

 private:
  std::optional<wire::Result> pass(wire::Query& query) override;
  Task<wire::Result> arrive(wire::Query query, FriendId from) override;

  void leave_route(const Route& route);
  void write_news(FriendId /*to*/, wire::News& /*news*/) override {}
  void read_news(const FriendLink& from, const wire::News& news) override;

  Task<> enter();
  Task<> keep_located();
  Task<> follow_store(std::vector<Card> given);
  Task<> keep_swapping();
  wire::Result take_swap(const wire::Query& query);
  void swap_to(std::uint32_t location, std::uint64_t swap, Duration delay);

  // In letters.cpp.
  std::shared_ptr<void> guide(Search& search, const NodeId& id);
  Task<> locate(Search& search, NodeId id);
  Task<> add_own_friend(Search& search, NodeId id, Duration delay);
  Task<Courier::Answer> carry(Sighting to, Courier::Letter sealed);
  Task<wire::Result> take_letter(wire::Query query, FriendId from);

  NodeCore& core_;
  RingRouter* ring_;
  Introductions introductions_;
  /// Sightings that are yet to be stored.
  std::map<PublicKey, Endpoint> unsaved_;
  bool swapping_ = false;
  bool met_other_router_ = false;
  bool entered_ = false;
  Time started_;
  Time last_move_;
  bool located_ = false;
  Signal changed_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
