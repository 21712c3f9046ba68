// A router's in-memory store of items, with its quotas.
#pragma once

#include <map>
#include <set>

#include "dht/src/storage/item.hpp"

namespace warren::detail {

/// A topic is a tree of shards. One above the last level keeps few members, and when it is full a
/// reader goes on to its children.
inline constexpr std::uint64_t last_topic_level = 2;
inline constexpr std::size_t shard_size = 16;
inline constexpr std::size_t last_level_shard_size = 64;

/// The items that one router keeps. What it has taken stays until it expires or is replaced: when
/// full, it refuses.
class RecordStore {
 public:
  /// The values are those on the wire.
  enum class Verdict : std::uint8_t { kept, outranked, no_room, invalid };

  struct Limits {
    std::size_t records = 0;
    std::size_t mail = 0;
  };

  struct Entry {
    Item item;
    Time expires;
    /// Whose share it takes: its signer, or for content whoever brought it.
    NodeId payer;
    /// For handing on: the routers that are known to have it, and whether one would not take it.
    std::vector<std::uint32_t> told;
    bool refused = false;
  };
  using Position = std::pair<NodeId, Key>;

  explicit RecordStore(Limits limits) : limits_(limits) {}

  Verdict put(Item item, Time expires, const NodeId& caller);
  void erase(const Position& position);
  void expire(Time now);
  bool has(std::uint64_t fingerprint) const { return fingerprints_.contains(fingerprint); }
  Entry* find(const Position& position);
  /// In the order of place and slot.
  std::map<Position, Entry>& entries() { return entries_; }

  /// Told of each position whose entry came, went or will last longer.
  std::function<void(const Position&)> on_change = [](const Position&) {};

 private:
  std::size_t count_at(const NodeId& place, ItemKind kind) const;
  bool erase_oldest(const NodeId& place, ItemKind kind);
  bool make_room(const Item& item, const NodeId& payer);

  Limits limits_;
  std::map<Position, Entry> entries_;
  std::multiset<std::uint64_t> fingerprints_;
  std::array<std::size_t, item_kinds> counts_{};
  std::map<std::pair<ItemKind, NodeId>, std::size_t> shares_;
};

}  // namespace warren::detail
