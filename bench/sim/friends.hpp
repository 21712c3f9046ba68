#pragma once

#include "sim/experiments.hpp"
#include "sim/graph.hpp"

namespace warren::bench {

/// The node that claims the largest subtree there can be, and keeps and passes on nothing.
enum class Swallower : std::uint8_t {
  none,
  /// The deepest node.
  leaf,
  /// The root's largest child.
  branch,
};

struct FriendsPlan {
  FriendRouter router = FriendRouter::tree;
  /// Puts, and as many gets.
  std::size_t requests = 2000;
  /// The router's own, unless set.
  std::optional<std::uint32_t> hops_to_live;
  std::optional<std::uint32_t> replication;
  /// Before the puts, each node of the ring offers this many swaps, and after them `late_swaps`.
  std::size_t swap_rounds = 0;
  std::size_t late_swap_rounds = 0;
  /// The share of nodes that then vanish at once, the root among them.
  double failing = 0;
  /// The share of nodes that take queries and never pass them on, puts too.
  double dropping = 0;
  Swallower swallower = Swallower::none;
  std::uint64_t seed = 1;
  decltype(Scenario::progress) progress = Scenario().progress;
};

struct FriendsReport {
  Share found;
  /// Of the gets that succeed, with dead ends and failed tries.
  double mean_hops = 0;
  double mean_copies = 0;
  /// Until all copies are stored.
  double mean_put_ms = 0;
  /// The nodes that a put of one copy, or a get, passes.
  double nodes_per_query = 0;
  /// Of all queries, those that pass the busiest node; and of all copies, those at the fullest.
  double most_loaded_share = 0;
  double most_stored_share = 0;
  std::size_t swaps = 0;
  /// Gets that start 55 to 60 s after the failure, in the largest part that is still connected.
  Share found_after_failure;
};

/// Runs a real node for each of the graph's, over links of 10 to 150 ms. Requests come from its
/// largest connected part.
FriendsReport run_friends(const Graph& graph, const FriendsPlan& plan);

}  // namespace warren::bench
