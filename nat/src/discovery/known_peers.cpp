#include "nat/src/discovery/known_peers.hpp"

#include <algorithm>

namespace warren::detail {

void KnownPeers::merge(const NodeId& id, const Entry& entry) {
  if (const auto found = entries_.find(id); found != entries_.end()) {
    Entry& known = found->second;
    known.first_met = std::min(known.first_met, entry.first_met);
    if (entry.last_met < known.last_met + 24h) return;
    known.last_met = entry.last_met;
  } else {
    if (entries_.size() == capacity) evict(entry.last_met);
    entries_.emplace(id, entry);
  }
  on_change();
}

const KnownPeers::Entry* KnownPeers::find(const NodeId& id) const {
  const auto found = entries_.find(id);
  return found == entries_.end() ? nullptr : &found->second;
}

void KnownPeers::evict(std::chrono::seconds now) {
  std::vector<decltype(entries_)::iterator> peers;
  for (auto peer = entries_.begin(); peer != entries_.end(); ++peer) peers.push_back(peer);
  std::ranges::stable_sort(peers, {}, [](const auto& peer) { return peer->second.first_met; });
  const auto last_met = [](const auto& peer) { return peer->second.last_met; };
  auto leaving = std::ranges::min(peers, {}, last_met);
  if (last_met(leaving) + stale_after > now)
    leaving = std::ranges::min(std::span(peers).subspan(capacity / 2), {}, last_met);
  entries_.erase(leaving);
}

}  // namespace warren::detail
