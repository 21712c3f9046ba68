// Storage over friend links.
#pragma once

#include "dht/src/storage/replica_set.hpp"
#include "lib/friends/queries.hpp"
#include "lib/friends/value_cache.hpp"

namespace warren::detail {

/// Puts and gets values through friends, keeps those whose keys end here, and hands them on when
/// the keys have moved.
class FriendStorage final : public ReplicaSet::Backend {
 public:
  static constexpr std::chrono::seconds location_life = 10min;

  struct Found {
    std::vector<StoredValue> values;
    /// Over all tries.
    std::size_t hops = 0;
    FriendId via = 0;
  };
  using OnAnswer = std::function<void(const std::vector<StoredValue>&)>;

  FriendStorage(FriendLinks& links, Router& router, Queries& queries, TaskContext& context,
                std::size_t limit);

  Task<ReplicaSet::Tally> store(Item item, std::chrono::seconds life) override;
  Task<std::vector<Item>> fetch(NodeId place, ItemKind kind) override;

  Task<ReplicaSet::Tally> put(StoredValue value, std::chrono::seconds life);
  /// Tries one copy after another, the nearest first, until one is there.
  Task<Found> get_any(NodeId place);
  /// Asks for all copies at once, and calls back for each answer.
  Task<> get_all(NodeId place, OnAnswer on_answer);

  /// For gets and puts, as `Queries::Host` has them.
  std::optional<wire::Result> pass(wire::Query& query);
  wire::Result arrive(const wire::Query& query);

  /// Sends what was kept along the way of a swap.
  Task<> carry(std::uint64_t swap, std::vector<ValueCache::Entry> entries, Duration delay);
  std::vector<ValueCache::Entry> take_all();
  /// Hands on what no longer belongs here, once things have been still for a moment.
  void review_soon();
  const ValueCache& cache() const { return cache_; }
  void close();

 private:
  /// Copies that belong elsewhere.
  using Strays = std::vector<std::pair<ValueCache::Entry, std::uint32_t>>;

  wire::Query make_put(wire::Query::Kind kind, const StoredValue& value, std::uint32_t copy,
                       Duration life);
  Task<> put_copy(wire::Query query, std::shared_ptr<ReplicaSet::Tally> tally);
  Task<Found> get_copy(NodeId place, std::uint32_t copy, std::vector<FriendId> avoid);
  Task<> collect_copy(NodeId place, std::uint32_t copy, std::shared_ptr<std::deque<Found>> answers);
  Task<> hand_on(std::shared_ptr<Strays> strays);
  void review();

  FriendLinks& links_;
  Router& router_;
  Queries& queries_;
  ValueCache cache_;
  /// That of the locations in it.
  std::uint64_t era_;
  Timer reviewer_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
