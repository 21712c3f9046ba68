#include "transport/src/rpc/peer_cache.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

constexpr std::size_t max_windows = 8;

std::uint64_t short_key(const PublicKey& key) { return load<std::uint64_t>(key.data()); }

}  // namespace

bool Peer::accept(Instance instance, std::uint64_t sequence, Random& random) {
  auto found = std::ranges::find_if(windows, [&](const auto& w) { return w.first == instance; });
  if (found == windows.end()) {
    if (windows.size() == max_windows) {
      windows.clear();
      epoch = random.next();
    }
    found = windows.insert(windows.end(), {instance, {}});
  }
  return found->second.accept(sequence);
}

Peer* PeerCache::find(const PublicKey& key) {
  const auto found = index_.find(short_key(key));
  if (found == index_.end()) return nullptr;
  Peer& peer = peers_[found->second];
  if (peer.key != key) return nullptr;
  peer.recently_used = true;
  return &peer;
}

Peer& PeerCache::insert(Peer peer) {
  if (const auto twin = index_.find(short_key(peer.key)); twin != index_.end()) {
    return peers_[twin->second] = std::move(peer);
  }
  std::size_t slot = peers_.size();
  if (slot < capacity_) {
    peers_.emplace_back();
  } else {
    while (std::exchange(peers_[hand_].recently_used, false)) hand_ = (hand_ + 1) % capacity_;
    slot = std::exchange(hand_, (hand_ + 1) % capacity_);
    index_.erase(short_key(peers_[slot].key));
  }
  index_[short_key(peer.key)] = static_cast<std::uint32_t>(slot);
  return peers_[slot] = std::move(peer);
}

}  // namespace warren::detail
