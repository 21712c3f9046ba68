#include "lib/services/pubsub/peer_view.hpp"

#include <algorithm>

namespace warren::detail::gossip {
namespace {

// A dial that takes longer is probably to a node that has gone, so another starts beside it.
constexpr Duration dial_head_start = 2500ms;
constexpr int max_failures = 8;
constexpr Duration longest_retry_pause = 60s;
constexpr Duration misbehaviour_pause = 10min;
// A neighbour that leaves sooner counts as a failed dial.
constexpr Duration settled_time = 10s;
constexpr Duration eviction_interval = 1s;
constexpr Duration longest_listing_pause = 30s;
// On average. Every listing asks the same four routers first.
constexpr Duration refresh_interval = 2min;
constexpr std::size_t usual_listing_size = 6;
constexpr std::size_t lonely_listing_size = 32;

}  // namespace

bool PeerView::listing_due(Time now) const {
  if (now >= next_refresh_) return true;
  const auto promising = [&](const auto& entry) {
    return entry.second.failures == 0 && may_dial(entry.first, entry.second, now);
  };
  const auto young = [now](const auto& dial) { return now < dial.second + dial_head_start; };
  return count(true) < max_outbound && now >= last_listing_ + listing_pause_ &&
         std::ranges::none_of(candidates_, promising) && std::ranges::none_of(dials_, young);
}

std::size_t PeerView::listing_size() const {
  // Most of those listed may have left.
  return neighbours_.empty() && !candidates_.empty() ? lonely_listing_size : usual_listing_size;
}

void PeerView::on_listed(const std::vector<NodeId>& ids, Time now) {
  last_listing_ = now;
  listing_pause_ = std::clamp<Duration>(2 * listing_pause_, 1s, longest_listing_pause);
  next_refresh_ =
      now + refresh_interval / 4 + Duration(random_.below(refresh_interval.count() * 3 / 2));
  for (const NodeId& id : ids) {
    remember(id, {.listed = now});
    const auto found = candidates_.find(id);
    if (found == candidates_.end()) continue;
    found->second.listed = now;
    if (count(true) == max_outbound && !replacement_ && may_dial(id, found->second, now))
      replacement_ = id;
  }
}

void PeerView::on_referred(const NodeId& id) { remember(id, {}); }

std::vector<NodeId> PeerView::referrals(const NodeId& asker) {
  std::vector<NodeId> ids;
  for (const auto& [slot, neighbour] : neighbours_) {
    if (neighbour.peer.id != asker) ids.push_back(neighbour.peer.id);
  }
  random_.shuffle(ids);
  ids.resize(std::min(ids.size(), max_referrals));
  return ids;
}

std::optional<NodeId> PeerView::next_dial(Time now) {
  if (dials_.size() >= max_dials) return std::nullopt;
  if (replacement_ && dials_.emplace(*replacement_, now).second) return replacement_;
  const auto young = std::ranges::count_if(
      dials_, [now](const auto& dial) { return now < dial.second + dial_head_start; });
  if (count(true) + young >= max_outbound) return std::nullopt;

  std::vector<NodeId> ready;
  for (const auto& [id, candidate] : candidates_) {
    if (may_dial(id, candidate, now)) ready.push_back(id);
  }
  if (ready.empty()) return std::nullopt;
  random_.shuffle(ready);
  const NodeId best =
      std::ranges::min(ready, {}, [this](const NodeId& id) { return candidates_.at(id).rank(); });
  dials_[best] = now;
  return best;
}

void PeerView::end_dial(const NodeId& id, bool failed, Time now) {
  dials_.erase(id);
  if (replacement_ == id) replacement_.reset();
  if (failed) note_failure(id, now);
}

std::optional<Slot> PeerView::place_outbound(const Peer& peer) const {
  if (!wants(peer.id)) return std::nullopt;
  const bool full = count(true) == max_outbound;
  // It would not have accepted if it still had the old stream.
  if (const std::optional<Slot> old = slot_of(peer)) return full ? std::nullopt : old;
  return full ? least_useful(true) : free_slot();
}

std::optional<Slot> PeerView::place_inbound(const Peer& peer, bool urgent, Time now) {
  const std::optional<Slot> old = slot_of(peer);
  const bool dialled = old && neighbours_.at(*old).outbound;
  const bool full = count(false) == max_inbound;
  // When both dial at once, the dial of the lower ID counts.
  if (self_ < peer.id && (dialled || dials_.contains(peer.id))) return std::nullopt;
  if (old) return dialled && full ? std::nullopt : old;
  if (count(peer.id) >= max_per_id) return std::nullopt;
  if (!full) return free_slot();
  if (!urgent || now < next_eviction_) return std::nullopt;
  next_eviction_ = now + eviction_interval;
  return least_useful(false);
}

void PeerView::add(Slot slot, const Peer& peer, bool outbound, Time now) {
  neighbours_[slot] = {peer, outbound, now, now};
  if (count(true) == max_outbound) listing_pause_ = {};
}

void PeerView::remove(Slot slot, bool misbehaved, Time now) {
  const Neighbour gone = neighbours_.extract(slot).mapped();
  // Dialling in must not be a way to become a candidate.
  if (gone.outbound) remember(gone.peer.id, {});
  const auto found = candidates_.find(gone.peer.id);
  if (found == candidates_.end()) return;
  if (misbehaved) {
    found->second.failures = max_failures;
    found->second.retry = now + misbehaviour_pause;
    return;
  }
  if (now >= gone.since + settled_time) found->second.failures = 0;
  note_failure(gone.peer.id, now);
}

std::size_t PeerView::count(bool outbound) const {
  return std::ranges::count(neighbours_, outbound,
                            [](const auto& entry) { return entry.second.outbound; });
}

std::size_t PeerView::count(const NodeId& id) const {
  return std::ranges::count(neighbours_, id,
                            [](const auto& entry) { return entry.second.peer.id; });
}

std::optional<Slot> PeerView::slot_of(const Peer& peer) const {
  for (const auto& [slot, neighbour] : neighbours_) {
    if (neighbour.peer == peer) return slot;
  }
  return std::nullopt;
}

Slot PeerView::free_slot() const {
  Slot slot = 0;
  while (neighbours_.contains(slot)) ++slot;
  return slot;
}

Slot PeerView::least_useful(bool outbound) const {
  const auto key = [outbound](const auto& entry) {
    return entry.second.outbound == outbound ? entry.second.useful : never;
  };
  return std::ranges::min_element(neighbours_, {}, key)->first;
}

bool PeerView::may_dial(const NodeId& id, const Candidate& candidate, Time now) const {
  return candidate.retry <= now && count(id) == 0 && !dials_.contains(id);
}

void PeerView::remember(const NodeId& id, const Candidate& candidate) {
  if (id == self_ || !candidates_.try_emplace(id, candidate).second) return;
  if (candidates_.size() <= max_candidates) return;
  candidates_.erase(std::ranges::max_element(
      candidates_, {}, [](const auto& entry) { return entry.second.rank(); }));
}

void PeerView::note_failure(const NodeId& id, Time now) {
  const auto found = candidates_.find(id);
  if (found == candidates_.end()) return;
  Candidate& candidate = found->second;
  candidate.retry = now + std::min<Duration>(1s * (1 << candidate.failures), longest_retry_pause);
  if (++candidate.failures > max_failures) candidates_.erase(found);
}

}  // namespace warren::detail::gossip
