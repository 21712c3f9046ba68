// Stores items in the network, and renews them.
#pragma once

#include "nat/src/network/peer_network.hpp"

namespace warren::detail {

/// A node's way to the record stores of others, and the renewal of what it has put there.
class Publisher {
 public:
  static constexpr std::size_t max_renewed = 1024;

  explicit Publisher(PeerNetwork& network) : network_(network) {}

  /// Joins first if need be.
  Task<ReplicaSet> replicas(NodeId place, std::size_t count = replica_count);
  /// Stores the item, and again for as long as the node runs or until a newer one is seen.
  Task<ReplicaSet::Tally> publish(ReplicaSet replicas, Item item, std::chrono::seconds life);
  /// The rank of what this node renews there, or 0.
  std::uint64_t rank_at(const NodeId& place) const;

  /// Runs `task` until the result is dropped, on any thread, or the node closes.
  std::shared_ptr<void> run_while_held(Task<> task);
  void close();

 private:
  struct Renewed {
    std::uint64_t rank = 0;
    std::shared_ptr<TaskGroup> task;
  };

  Task<> renew(Item item, std::chrono::seconds life);
  std::shared_ptr<TaskGroup> start(Task<> task);

  PeerNetwork& network_;
  std::map<NodeId, Renewed> renewed_;
  std::vector<std::weak_ptr<TaskGroup>> tasks_;
};

/// Throws `message_size`, with `rule` as the reason.
void require_size(std::size_t size, std::size_t most, const char* rule);

}  // namespace warren::detail
