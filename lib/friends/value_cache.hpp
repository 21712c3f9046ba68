// A node's in-memory store of its friends' values.
#pragma once

#include <map>

#include <warren/friends.pb.h>

#include "lib/friends/stored_value.hpp"

namespace warren::detail {

/// The values that a node keeps for others, in memory.
class ValueCache {
 public:
  /// Locations of one ID: as many as fit one result.
  static constexpr std::size_t max_per_place = 4;

  struct Entry {
    StoredValue value;
    Time expires;
    /// A bit for each copy that this node stands for.
    std::uint32_t copies = 0;
  };

  /// It holds up to `limit` locations, and as many other values.
  explicit ValueCache(std::size_t limit) : limit_(limit) {}

  wire::Result::Status keep(StoredValue value, std::uint32_t copy, Time expires);
  std::vector<const Entry*> at(const NodeId& place) const;
  /// Gives up one copy, unless a newer value has come since.
  void release(const StoredValue& value, std::uint32_t copy);
  void expire(Time now);
  void drop_locations();
  const std::multimap<NodeId, Entry>& entries() const { return entries_; }

 private:
  using Position = std::multimap<NodeId, Entry>::iterator;

  Position find(const StoredValue& value);
  Position erase(Position position);

  std::size_t limit_;
  std::multimap<NodeId, Entry> entries_;
  std::array<std::size_t, 2> counts_{};
};

}  // namespace warren::detail
