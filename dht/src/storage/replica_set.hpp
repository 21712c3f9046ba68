// The client side of storage: puts and gets at the closest routers.
#pragma once

#include "dht/src/storage/storage_service.hpp"

namespace warren::detail {

/// The routers closest to one place, this node among them if it is one.
class ReplicaSet {
 public:
  struct Tally {
    std::size_t kept = 0;
    std::size_t outranked = 0;
    std::size_t full = 0;
  };

  /// Keeps items by other means than the overlay's. Its calls are those of `ReplicaSet`.
  class Backend {
   public:
    virtual Task<Tally> store(Item item, std::chrono::seconds life) = 0;
    virtual Task<std::vector<Item>> fetch(NodeId place, ItemKind kind) = 0;

   protected:
    ~Backend() = default;
  };

  ReplicaSet(Backend& backend, const NodeId& place) : backend_(&backend), place_(place) {}
  /// Looks them up. `own` is null on a light node.
  static Task<ReplicaSet> around(Overlay& overlay, StorageService* own, NodeId place,
                                 std::size_t count = replica_count);

  /// Those that are silent are in none of the counts.
  Task<Tally> store(Item item, std::chrono::seconds life) const;
  /// Every valid item of that kind that any of them has: for each slot, the highest.
  /// Throws `Error::peer_unreachable` if none answers.
  Task<std::vector<Item>> fetch(ItemKind kind, std::optional<Key> slot = {}) const;

 private:
  ReplicaSet(Overlay& overlay, const NodeId& place) : overlay_(&overlay), place_(place) {}

  Backend* backend_ = nullptr;
  Overlay* overlay_ = nullptr;
  NodeId place_;
  StorageService* own_ = nullptr;
  std::vector<Contact> others_;
};

/// Throws `limit_reached` or `peer_unreachable` unless enough holders took the item: three, or all
/// that answered if they are fewer.
void require_stored(const ReplicaSet::Tally& tally);

}  // namespace warren::detail
