#include "lib/services/pubsub/rations.hpp"

namespace warren::detail::gossip {
namespace {

constexpr std::size_t least_frame_cost = 1 << 10;

}  // namespace

bool Rations::publisher_allows(const NodeId& publisher, std::size_t size, Time now) const {
  const Publisher* known = publishers_.find(publisher);
  return known == nullptr || known->ration.holds(cost_of(size), now);
}

void Rations::charge_publisher(const NodeId& publisher, std::size_t size, Time now) {
  Publisher& entry = publishers_.use(publisher);
  entry.ration.take(cost_of(size), now);
  entry.quiet.take(cost_of(size), now);
}

bool Rations::charge_neighbour(Slot slot, const NodeId& publisher, bool new_origin,
                               std::size_t size, Time now) {
  Neighbour& neighbour = neighbours_[slot];
  const Publisher* known = publishers_.find(publisher);
  const std::size_t cost = cost_of(size);
  // An honest neighbour passes a flood on too. So busy publishers get only half of its burst, new
  // ones a quarter more, and the rest is kept for those that are known and quiet.
  std::size_t reserve = new_origin ? NeighbourRation::burst / 4 : 0;
  if (known != nullptr && !known->quiet.holds(cost, now)) reserve = NeighbourRation::burst / 2;
  if (!publisher_allows(publisher, size, now) || !neighbour.messages.holds(reserve + cost, now) ||
      (new_origin && !neighbour.new_origins.holds(1, now))) {
    return false;
  }
  neighbour.messages.take(cost, now);
  if (new_origin) neighbour.new_origins.take(1, now);
  return true;
}

Time Rations::charge_frame(Slot slot, std::size_t size, Time now) {
  auto& frames = neighbours_[slot].frames;
  frames.take(std::max(size, least_frame_cost), now);
  // Enough for the largest frame, so that the bucket never has to go below nothing.
  return frames.holds_at(128 << 10);
}

}  // namespace warren::detail::gossip
