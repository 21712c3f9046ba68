// Friend-to-friend mode: the alternative to the overlay.
#pragma once

#include <warren/options.hpp>

#include "lib/friends/friend_storage.hpp"
#include "lib/friends/introductions.hpp"
#include "lib/friends/ring_router.hpp"
#include "nat/src/network/peer_network.hpp"

namespace warren::detail {

/// Finds peers, carries signals and stores values while exchanging packets with friends alone.
class FriendNetwork final : public PeerNetwork, private Queries::Host, private GossipHandler {
 public:
  FriendNetwork(TaskContext& context, Rpc& rpc, const NodeOptions& options);

  /// Once the node is owned. Throws if a card or the store is unusable.
  void start(const NodeOptions& options);

  Task<> joined() override;
  bool online() const override;
  Task<bool> entered() override;
  void close() override;
  std::shared_ptr<Search> resolve(const NodeId& id) override;
  Task<SignalReply> carry(PeerCandidate to, SignalMessage sealed) override;
  Task<ReplicaSet> replicas(NodeId place, std::size_t count) override;
  bool anonymous() const override { return true; }

  /// For the ring: offers one swap, and returns whether it was taken.
  Task<bool> try_swap();

  FriendLinks links;
  const std::unique_ptr<Router> router;
  Relay relay;
  Queries queries;
  FriendStorage storage;
  /// Experiments turn these off. They call `try_swap` by rounds.
  bool swaps_by_itself = true;
  bool tells_location = true;

 private:
  std::optional<wire::Result> pass(wire::Query& query) override;
  Task<wire::Result> arrive(wire::Query query, FriendId from) override;

  void leave_route(const Route& route);
  void on_up(const FriendLink& link) override;
  void on_down(const FriendLink& /*link*/) override { on_online_change(); }
  void write_gossip(FriendId /*to*/, wire::Gossip& /*gossip*/) override {}
  void read_gossip(const FriendLink& from, const wire::Gossip& gossip) override;

  Task<> keep_located();
  Task<> follow_store(std::vector<Card> given);
  Task<> keep_swapping();
  wire::Result take_swap(const wire::Query& query);
  void swap_to(std::uint32_t location, std::uint64_t swap, Duration delay);

  // In friend_signaling.cpp.
  Task<> locate(Search& search, NodeId id);
  Task<> add_own_friend(Search& search, NodeId id, Duration delay);
  Task<wire::Result> take_signal(wire::Query query, FriendId from);

  std::filesystem::path state_;
  RingRouter* ring_;
  Introductions introductions_;
  /// Candidates that are yet to be stored.
  std::map<PublicKey, Endpoint> unsaved_;
  bool swapping_ = false;
  bool met_other_router_ = false;
  bool entered_ = false;
  bool was_linked_ = false;
  Time started_;
  Time last_move_;
  bool located_ = false;
  AsyncEvent changed_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
