#include "dht/src/routing/routing_table.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace warren::detail {
namespace {
constexpr std::uint8_t misses_until_bad = 2;
}

Time RoutingTable::Entry::check_due() const {
  // A node that has stayed long tends to stay on, and is asked less often.
  return last_heard + std::clamp<Duration>((last_heard - added) / 2, 3min, 15min);
}

RoutingTable::Standing RoutingTable::Entry::standing(Time now) const {
  if (misses >= misses_until_bad) return Standing::bad;
  return misses > 0 || now >= check_due() ? Standing::questionable : Standing::good;
}

RoutingTable::RoutingTable(const NodeId& self, int difficulty, std::size_t breadth,
                           const std::optional<Key>& sampling_key)
    : self_(self), difficulty_(difficulty), breadth_(breadth), sampling_key_(sampling_key) {}

RoutingTable::Entry* RoutingTable::find(const NodeId& id) {
  const std::size_t at = position_of(id);
  return at < size() && entries_[at].contact.id == id ? &entries_[at] : nullptr;
}

bool RoutingTable::wants(const NodeId& id, const Endpoint& endpoint) {
  if (const Entry* known = find(id)) return known->misses > 0 || !known->contact.has(endpoint);
  const int bucket = bucket_of(id);
  const bool room = !full(bucket) || bad_in(bucket) != nullptr || displaced_by(id) != nullptr;
  return room && !crowded(id, endpoint);
}

bool RoutingTable::answered(const PublicKey& key, const NodeId& id, const Endpoint& endpoint,
                            Time now) {
  if (Entry* known = find(id)) {
    Endpoint& slot = known->contact.slot_for(endpoint);
    if (slot != endpoint) {
      // A public address is worth more, since it can be passed on to anyone.
      const bool narrower = slot && slot.address.scope() > endpoint.address.scope();
      if ((narrower && known->misses == 0) || crowded(id, endpoint)) return false;
      slot = endpoint;
    }
    known->last_heard = now;
    return std::exchange(known->misses, 0) >= misses_until_bad;
  }
  if (crowded(id, endpoint)) return false;

  const auto same_id = [&id](const Contact& contact) { return contact.id == id; };
  std::erase_if(lost_, same_id);
  std::erase_if(replacements_, [&](const Entry& entry) { return same_id(entry.contact); });
  const Entry entry{make_contact(key, id, endpoint), now, now, 0, false, sampling_hash(id)};
  const int bucket = bucket_of(id);
  if (full(bucket)) {
    if (const Entry* bad = bad_in(bucket)) {
      drop_as_lost(*bad);
    } else if (const Entry* displaced = displaced_by(id)) {
      remove(NodeId(displaced->contact.id));
    } else {
      const auto same_bucket = [&](const Entry& e) { return bucket_of(e.contact.id) == bucket; };
      if (std::cmp_equal(std::ranges::count_if(replacements_, same_bucket), max_replacements)) {
        replacements_.erase(std::ranges::find_if(replacements_, same_bucket));
      }
      replacements_.push_back(entry);
      return false;
    }
  }
  insert(entry);
  return true;
}

void RoutingTable::missed(const NodeId& id, const Endpoint& endpoint) {
  Entry* entry = find(id);
  if (entry == nullptr || !entry->contact.has(endpoint)) return;
  if (entry->misses < misses_until_bad) ++entry->misses;
  if (entry->misses < misses_until_bad) return;

  const int bucket = bucket_of(id);
  const auto newest =
      std::find_if(replacements_.rbegin(), replacements_.rend(), [&](const Entry& e) {
        const Contact& contact = e.contact;
        return bucket_of(contact.id) == bucket &&
               !crowded(contact.id, contact.v4 ? contact.v4 : contact.v6);
      });
  if (newest == replacements_.rend()) return;
  const Entry replacement = *newest;
  replacements_.erase(std::next(newest).base());
  drop_as_lost(*entry);
  insert(replacement);
}

void RoutingTable::remove(const NodeId& id) {
  const std::size_t at = position_of(id);
  if (at == size() || entries_[at].contact.id != id) return;
  const std::uint64_t prefix = prefixes_[at];
  --bucket_sizes_[bucket_of(id)];
  entries_.erase(entries_.begin() + static_cast<std::ptrdiff_t>(at));
  prefixes_.erase(prefixes_.begin() + static_cast<std::ptrdiff_t>(at));
  if (std::ranges::binary_search(prefixes_, prefix)) --ties_;
}

std::size_t RoutingTable::closest(const NodeId& target, std::span<std::uint32_t> out) const {
  static const auto fastest = closest_versions().back().find;
  if (ties_ == 0) return fastest(prefixes_, prefix_of(target, difficulty_), out);
  std::vector<std::uint32_t> all(size());
  std::iota(all.begin(), all.end(), 0);
  const auto away = [&](std::uint32_t at) { return distance(target, entries_[at].contact.id); };
  return std::ranges::partial_sort_copy(all, out, {}, away, away).out - out.begin();
}

std::size_t RoutingTable::position_of(const NodeId& id) const {
  const std::uint64_t prefix = prefix_of(id, difficulty_);
  std::size_t at = count_below(prefixes_, prefix);
  while (at < size() && prefixes_[at] == prefix && entries_[at].contact.id < id) ++at;
  return at;
}

bool RoutingTable::crowded(const NodeId& id, const Endpoint& endpoint) const {
  if (endpoint.address.scope() != Scope::global) return false;
  const bool v4 = endpoint.address.is_v4();
  const Address subnet = endpoint.address.subnet();
  std::size_t in_subnet = 0;
  std::size_t at_address = 0;
  for (const Entry& entry : entries_) {
    const Address& address = (v4 ? entry.contact.v4 : entry.contact.v6).address;
    if (std::memcmp(address.bytes.data(), subnet.bytes.data(), v4 ? 15 : 6) != 0 ||
        entry.misses >= misses_until_bad || entry.contact.id == id) {
      continue;
    }
    ++in_subnet;
    if (address == endpoint.address) ++at_address;
  }
  return in_subnet >= max_per_subnet || at_address >= max_per_address;
}

const RoutingTable::Entry* RoutingTable::bad_in(int bucket) const {
  const auto found = std::ranges::find_if(entries_, [&](const Entry& entry) {
    return entry.misses >= misses_until_bad && bucket_of(entry.contact.id) == bucket;
  });
  return found == entries_.end() ? nullptr : &*found;
}

std::uint32_t RoutingTable::sampling_hash(const NodeId& id) const {
  return sampling_key_ ? static_cast<std::uint32_t>(short_mac(*sampling_key_, id.bytes())) : 0;
}

const RoutingTable::Entry* RoutingTable::displaced_by(const NodeId& id) const {
  if (!sampling_key_) return nullptr;
  const int bucket = bucket_of(id);
  std::vector<const Entry*> peers;
  peers.reserve(breadth_);
  for (const Entry& entry : entries_) {
    if (bucket_of(entry.contact.id) == bucket) peers.push_back(&entry);
  }
  const auto younger_half = peers.begin() + std::ssize(peers) / 2;
  std::ranges::nth_element(peers, younger_half, {},
                           [](const Entry* entry) { return std::pair(entry->added, entry); });
  const Entry* highest =
      *std::ranges::max_element(younger_half, peers.end(), {}, &Entry::sampling_hash);
  return sampling_hash(id) < highest->sampling_hash ? highest : nullptr;
}

void RoutingTable::insert(const Entry& entry) {
  const auto at = static_cast<std::ptrdiff_t>(position_of(entry.contact.id));
  const std::uint64_t prefix = prefix_of(entry.contact.id, difficulty_);
  if (std::ranges::binary_search(prefixes_, prefix)) ++ties_;
  ++bucket_sizes_[bucket_of(entry.contact.id)];
  entries_.insert(entries_.begin() + at, entry);
  prefixes_.insert(prefixes_.begin() + at, prefix);
}

void RoutingTable::drop_as_lost(const Entry& entry) {
  if (lost_.size() == max_lost) lost_.erase(lost_.begin());
  lost_.push_back(entry.contact);
  remove(lost_.back().id);
}

}  // namespace warren::detail
