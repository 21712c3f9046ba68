// How much a publisher and a neighbour may send.
#pragma once

#include <algorithm>
#include <array>

#include <warren/node_id.hpp>

#include "lib/services/pubsub/slots.hpp"
#include "lib/src/core/lru_map.hpp"
#include "transport/src/runtime/token_bucket.hpp"

namespace warren::detail::gossip {

/// What a message takes from a ration. Even an empty one has a signature to check.
inline std::size_t cost_of(std::size_t size) { return std::max<std::size_t>(size, 4 << 10); }

/// What a publisher allows itself.
using OwnRation = TokenBucket<256 << 10, 1 << 20>;

/// What a subscriber takes from others. A neighbour's ration belongs to its slot, so connecting
/// again, under any ID, does not refill it.
class Rations {
 public:
  static constexpr std::size_t max_publishers = 4096;

  /// More than `OwnRation`, because messages bunch up on their way.
  using PublisherRation = TokenBucket<288 << 10, 3 << 20>;
  using NeighbourRation = TokenBucket<1 << 20, 16 << 20>;
  /// In messages, from origins that this subscriber has not heard before.
  using NewOriginRation = TokenBucket<16, 256>;

  bool publisher_allows(const NodeId& publisher, std::size_t size, Time now) const;
  /// Only for an authentic message, or anyone could spend another's ration.
  void charge_publisher(const NodeId& publisher, std::size_t size, Time now);
  /// Takes the message's cost if the neighbour and the publisher both have room for it.
  bool charge_neighbour(Slot slot, const NodeId& publisher, bool new_origin, std::size_t size,
                        Time now);
  /// Counts any frame, useful or not, and returns when the next may be read.
  Time charge_frame(Slot slot, std::size_t size, Time now);

 private:
  struct Publisher {
    PublisherRation ration;
    /// While this has room, the publisher is a quiet one.
    TokenBucket<8 << 10, 128 << 10> quiet;
  };
  struct Neighbour {
    NeighbourRation messages;
    NewOriginRation new_origins;
    TokenBucket<4 << 20, 16 << 20> frames;
  };

  LruMap<NodeId, Publisher> publishers_{max_publishers};
  std::array<Neighbour, max_neighbours> neighbours_;
};

}  // namespace warren::detail::gossip
