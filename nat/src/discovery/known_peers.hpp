// The peers that a node has had streams with.
#pragma once

#include <map>

#include "crypto/src/keys.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// Known peers get a session when the table is full, and can find this node when it is eclipsed.
/// The half that was met first stays, so a flood of new keys pushes out only the other.
class KnownPeers {
 public:
  static constexpr std::size_t capacity = 128;
  /// A peer that was not met for this long gives way before any other.
  static constexpr std::chrono::seconds stale_after = 30 * 24h;

  /// Times are since 1970.
  struct Entry {
    PublicKey key{};
    std::chrono::seconds first_met{};
    /// Up to a day too early, so that it seldom needs saving.
    std::chrono::seconds last_met{};
  };

  void meet(const NodeId& id, const PublicKey& key, std::chrono::seconds now) {
    merge(id, {key, now, now});
  }
  void merge(const NodeId& id, const Entry& entry);
  /// Null for a stranger.
  const Entry* find(const NodeId& id) const;
  const std::map<NodeId, Entry>& entries() const { return entries_; }

  std::function<void()> on_change = [] {};

 private:
  void evict(std::chrono::seconds now);

  std::map<NodeId, Entry> entries_;
};

}  // namespace warren::detail
