// The Kademlia routing table.
#pragma once

#include "dht/src/routing/contact.hpp"
#include "dht/src/routing/distance.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// Kademlia's k: the size of a bucket, of an answer and of a neighbourhood.
inline constexpr std::size_t bucket_size = 20;

/// Routers that have answered this node. One array sorted by ID, in which a bucket is only a count.
/// A full bucket keeps its old contacts while they answer: age is the best sign of staying.
///
/// With a sampling key, that holds for the older half. The other places go to the IDs with the
/// lowest keyed hash, which makes them a fair sample of all routers met. Otherwise attackers would
/// keep every bucket that they had filled first.
class RoutingTable {
 public:
  enum class Standing : std::uint8_t { good, questionable, bad };

  struct Entry {
    /// Questionable after a missed call, or a silence that is long for its age.
    Standing standing(Time now) const;
    Time check_due() const;

    Contact contact;
    Time added;
    Time last_heard;
    /// Calls missed in a row.
    std::uint8_t misses = 0;
    /// An address of its other family has been tried.
    bool other_family_tried = false;
    std::uint32_t sampling_hash = 0;
  };

  // For public addresses only: a private overlay may well live on one host.
  static constexpr std::size_t max_per_address = 3;
  static constexpr std::size_t max_per_subnet = 8;
  /// For each bucket.
  static constexpr std::size_t max_replacements = 4;
  static constexpr std::size_t max_lost = 32;

  RoutingTable(const NodeId& self, int difficulty, std::size_t breadth = bucket_size,
               const std::optional<Key>& sampling_key = {});

  /// 0 is the far half of the ID space.
  int bucket_of(const NodeId& id) const { return shared_bits(self_, id) - difficulty_; }
  std::size_t breadth() const { return breadth_; }
  bool full(int bucket) const { return bucket_sizes_[bucket] >= breadth_; }
  std::span<const Entry> entries() const { return entries_; }
  std::size_t size() const { return entries_.size(); }
  /// Valid until the table changes.
  Entry* find(const NodeId& id);

  /// Whether an answer from there would change the table.
  bool wants(const NodeId& id, const Endpoint& endpoint);
  /// The router answered at `endpoint`. True if it is in the table now and was not, or was bad.
  bool answered(const PublicKey& key, const NodeId& id, const Endpoint& endpoint, Time now);
  /// A call to `endpoint` went unanswered. A bad contact stays until another can take its place, so
  /// an outage here does not empty the table.
  void missed(const NodeId& id, const Endpoint& endpoint);
  void remove(const NodeId& id);
  /// Contacts that were dropped as bad. After a partition they are the way back.
  std::span<const Contact> lost() const { return lost_; }

  /// Fills `out` with the entries closest to `target`, the closest first, and returns how many.
  std::size_t closest(const NodeId& target, std::span<std::uint32_t> out) const;

  /// Calls `visit` with entries in the order of their distance until it returns false.
  template <class Visit>
  void visit_closest(const NodeId& target, Visit visit) const {
    std::array<std::uint32_t, bucket_size + 4> few;  // NOLINT(*-member-init): filled next
    const std::size_t count = closest(target, few);
    for (std::size_t i = 0; i < count; ++i) {
      if (!visit(entries_[few[i]])) return;
    }
    if (count == size()) return;
    std::vector<std::uint32_t> all(size());
    closest(target, all);
    for (std::size_t i = count; i < all.size(); ++i) {
      if (!visit(entries_[all[i]])) return;
    }
  }

 private:
  std::size_t position_of(const NodeId& id) const;
  bool crowded(const NodeId& id, const Endpoint& endpoint) const;
  const Entry* bad_in(int bucket) const;
  std::uint32_t sampling_hash(const NodeId& id) const;
  /// The entry of its full bucket that gives way to that ID, if any.
  const Entry* displaced_by(const NodeId& id) const;
  void insert(const Entry& entry);
  void drop_as_lost(const Entry& entry);

  NodeId self_;
  int difficulty_;
  std::size_t breadth_;
  std::optional<Key> sampling_key_;
  std::vector<Entry> entries_;
  /// Beside `entries_`, so that searches stay within a few cache lines.
  std::vector<std::uint64_t> prefixes_;
  /// Neighbours with equal prefixes, which only ground keys produce.
  std::size_t ties_ = 0;
  std::array<std::uint32_t, id_bits + 1> bucket_sizes_{};
  std::vector<Entry> replacements_;
  std::vector<Contact> lost_;
};

}  // namespace warren::detail
