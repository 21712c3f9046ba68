// The interface of the two routing schemes.
#pragma once

#include <variant>

#include "lib/friends/friend_links.hpp"

namespace warren::detail {

/// Where a query is bound: the node that keeps a key, or that which has an address.
using Goal = std::variant<Key, std::string>;

/// Gives nodes addresses and keys their holders, and says which friend is closer to either.
class Router : public GossipHandler {
 public:
  struct Rules {
    /// Keys under which each item is put.
    std::uint32_t copies = 1;
    std::uint32_t hops_to_live = 0;
    /// A query passes holders by until its hops run out, and gets them anew with each progress.
    bool exhaustive = false;
    /// How many friends deep the first holder spreads an item.
    std::uint32_t replication = 0;
    /// Steps that a put may take aside, to go around busy nodes.
    std::uint32_t sidesteps = 0;
    /// Until a second friend is tried beside one that has not answered.
    Duration patience{};
    Duration time_limit{};
  };

  struct Step {
    FriendId to = 0;
    std::int64_t distance = 0;
    /// Many queries would pass that friend.
    bool busy = false;
  };

  Router() = default;
  Router(const Router&) = delete;
  Router& operator=(const Router&) = delete;
  virtual ~Router() = default;

  /// None on a light node.
  virtual std::optional<std::string> address() const = 0;
  /// Addresses mean nothing in another era.
  virtual std::uint64_t era() const { return 0; }
  /// How long after a move further ones are likely.
  virtual Duration settling_time() const { return {}; }
  /// This node's own. Distances only compare with others to the same goal.
  virtual std::int64_t distance(const Goal& goal) const = 0;
  /// Whether this node keeps the key if it has no friend that is closer.
  virtual bool may_keep(const Key& key) const = 0;
  /// The closest friend that is not among `tried`.
  virtual std::optional<Step> next(const Goal& goal, std::span<const FriendId> tried) = 0;
  /// A friend that is not busy: one that is closer, or else any that is no worse a start.
  virtual std::optional<Step> next_aside(const Key& /*key*/, std::span<const FriendId> /*tried*/) {
    return std::nullopt;
  }
  virtual void close() = 0;

  bool keeps(const Key& key) {
    if (!may_keep(key)) return false;
    const std::optional<Step> step = next(key, {});
    return !step || step->distance >= distance(key);
  }

  Rules rules;
  /// The address, or which keys this node keeps, may have changed.
  std::function<void()> on_moved = [] {};
};

}  // namespace warren::detail
