#include "lib/friends/value_cache.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

// Release 0.1 counts a location's rank from 1, and so does a host with no clock.
constexpr std::uint64_t least_dated_rank = 1U << 24;

/// Lower is older. Whoever replays a location chooses its expiry, but only its signer its rank.
std::pair<std::uint64_t, Time> recency(const ValueCache::Entry& entry) {
  return {entry.value.rank >= least_dated_rank ? entry.value.rank : 0, entry.expires};
}

}  // namespace

wire::Result::Status ValueCache::keep(StoredValue value, std::uint32_t copy, Time expires) {
  if (const auto known = find(value); known != entries_.end()) {
    Entry& entry = known->second;
    entry.copies |= 1U << copy;
    if (value.rank < entry.value.rank) return wire::Result::OUTRANKED;
    entry.expires = value.rank > entry.value.rank ? expires : std::max(expires, entry.expires);
    entry.value = std::move(value);
    return wire::Result::DONE;
  }
  const auto [first, last] = entries_.equal_range(value.place);
  if (std::cmp_greater_equal(std::distance(first, last), max_per_place)) {
    erase(std::ranges::min_element(first, last, {},
                                   [](const auto& entry) { return recency(entry.second); }));
  }
  std::size_t& count = counts_[value.is_location() ? 1 : 0];
  if (count >= limit_) return wire::Result::FULL;
  ++count;
  const NodeId place = value.place;
  entries_.emplace(place, Entry{std::move(value), expires, 1U << copy});
  return wire::Result::DONE;
}

std::vector<const ValueCache::Entry*> ValueCache::at(const NodeId& place) const {
  std::vector<const Entry*> found;
  for (auto [it, last] = entries_.equal_range(place); it != last; ++it)
    found.push_back(&it->second);
  return found;
}

void ValueCache::release(const StoredValue& value, std::uint32_t copy) {
  const auto known = find(value);
  if (known == entries_.end() || known->second.value.rank > value.rank) return;
  known->second.copies &= ~(1U << copy);
  if (known->second.copies == 0) erase(known);
}

void ValueCache::expire(Time now) {
  for (auto it = entries_.begin(); it != entries_.end();)
    it = it->second.expires <= now ? erase(it) : std::next(it);
}

void ValueCache::drop_locations() {
  std::erase_if(entries_, [](const auto& entry) { return entry.second.value.is_location(); });
  counts_[1] = 0;
}

ValueCache::Position ValueCache::find(const StoredValue& value) {
  for (auto [it, last] = entries_.equal_range(value.place); it != last; ++it) {
    if (it->second.value.slot == value.slot) return it;
  }
  return entries_.end();
}

ValueCache::Position ValueCache::erase(Position position) {
  --counts_[position->second.value.is_location() ? 1 : 0];
  return entries_.erase(position);
}

}  // namespace warren::detail
