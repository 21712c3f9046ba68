#include <algorithm>

#include <warren/friends/stash.hpp>

namespace warren::detail {

wire::Result::Status Stash::keep(Parcel parcel, std::uint32_t copy, Time expires) {
  if (const auto known = find(parcel); known != entries_.end()) {
    Entry& entry = known->second;
    entry.copies |= 1U << copy;
    if (parcel.rank < entry.parcel.rank) return wire::Result::OUTRANKED;
    entry.expires = parcel.rank > entry.parcel.rank ? expires : std::max(expires, entry.expires);
    entry.parcel = std::move(parcel);
    return wire::Result::DONE;
  }
  const auto [first, last] = entries_.equal_range(parcel.place);
  if (std::cmp_greater_equal(std::distance(first, last), max_per_place)) {
    erase(std::ranges::min_element(first, last, {},
                                   [](const auto& entry) { return entry.second.expires; }));
  }
  std::size_t& count = counts_[parcel.is_location() ? 1 : 0];
  if (count >= limit_) return wire::Result::FULL;
  ++count;
  const NodeId place = parcel.place;
  entries_.emplace(place, Entry{std::move(parcel), expires, 1U << copy});
  return wire::Result::DONE;
}

std::vector<const Stash::Entry*> Stash::at(const NodeId& place) const {
  std::vector<const Entry*> found;
  for (auto [it, last] = entries_.equal_range(place); it != last; ++it)
    found.push_back(&it->second);
  return found;
}

void Stash::release(const Parcel& parcel, std::uint32_t copy) {
  const auto known = find(parcel);
  if (known == entries_.end() || known->second.parcel.rank > parcel.rank) return;
  known->second.copies &= ~(1U << copy);
  if (known->second.copies == 0) erase(known);
}

void Stash::expire(Time now) {
  for (auto it = entries_.begin(); it != entries_.end();)
    it = it->second.expires <= now ? erase(it) : std::next(it);
}

void Stash::drop_locations() {
  std::erase_if(entries_, [](const auto& entry) { return entry.second.parcel.is_location(); });
  counts_[1] = 0;
}

Stash::Position Stash::find(const Parcel& parcel) {
  for (auto [it, last] = entries_.equal_range(parcel.place); it != last; ++it) {
    if (it->second.parcel.slot == parcel.slot) return it;
  }
  return entries_.end();
}

Stash::Position Stash::erase(Position position) {
  --counts_[position->second.parcel.is_location() ? 1 : 0];
  return entries_.erase(position);
}

}  // namespace warren::detail
