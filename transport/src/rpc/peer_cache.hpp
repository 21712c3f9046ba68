// The cache of pair keys, tokens and replay state for each peer.
#pragma once

#include <deque>

#include <absl/container/flat_hash_map.h>

#include "crypto/src/keys.hpp"
#include "transport/src/mux/replay_window.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// Tells the processes that run one key apart. Random, and new at each start.
using Instance = std::uint64_t;

/// What a node remembers of a key that it exchanged messages with. All of it can be made again.
struct Peer {
  /// Whether a request is new. Forgetting an instance changes `epoch`, which voids the tokens under
  /// which its requests could be replayed.
  bool accept(Instance instance, std::uint64_t sequence, Random& random);

  PublicKey key;
  NodeId id;
  bool recently_used = true;
  Key pair_key;
  /// Goes into the tokens that this node grants the peer.
  std::uint64_t epoch;
  std::uint64_t next_sequence;
  /// The token that the peer granted last, and a hash of the route on which it is valid.
  std::uint64_t token = 0;
  std::uint64_t token_route = 0;
  /// Zero until measured.
  Duration rtt{};
  std::vector<std::pair<Instance, ReplayWindow<64>>> windows;
};

/// A bounded set of peers; one that was not used lately gives way. Pointers last until `insert`.
class PeerCache {
 public:
  /// Holds a busy public node's clients, at about 200 bytes each.
  static constexpr std::size_t default_capacity = 65536;

  explicit PeerCache(std::size_t capacity = default_capacity) : capacity_(capacity) {}

  Peer* find(const PublicKey& key);
  Peer& insert(Peer peer);
  std::size_t size() const { return peers_.size(); }

 private:
  std::size_t capacity_;
  /// By the key's first bytes: a key that collides there only replaces the other.
  absl::flat_hash_map<std::uint64_t, std::uint32_t> index_;
  std::deque<Peer> peers_;
  std::size_t hand_ = 0;
};

}  // namespace warren::detail
