#include "lib/friends/ring_router.hpp"

#include <algorithm>
#include <cmath>

namespace warren::detail {
namespace {

// As many as fit one query.
constexpr std::size_t max_offered_locations = 256;

/// The shorter way round.
std::uint32_t ring_distance(std::uint32_t a, std::uint32_t b) { return std::min(a - b, b - a); }

std::uint32_t location_of(const Goal& goal) {
  const Key* key = std::get_if<Key>(&goal);
  return ByteReader(key != nullptr ? ByteView(*key) : bytes_of(std::get<std::string>(goal)))
      .integer<std::uint32_t>();
}

/// The logarithm of the factor by which the product of its distances grows if it moves.
double growth(const wire::SwapOffer& mover, std::uint32_t to) {
  double sum = 0;
  for (const std::uint32_t other : mover.around()) {
    // If the two are friends, the distance between them stays.
    if (other == to) continue;
    sum +=
        std::log((ring_distance(to, other) + 1.0) / (ring_distance(mover.location(), other) + 1.0));
  }
  return sum * std::max(1.0, mover.friend_count() / std::max<double>(1, mover.around_size()));
}

}  // namespace

double swap_chance(const wire::SwapOffer& one, const wire::SwapOffer& other) {
  return std::exp(-std::max(0.0, growth(one, other.location()) + growth(other, one.location())));
}

RingRouter::RingRouter(FriendLinks& links)
    : links_(links), location_(static_cast<std::uint32_t>(links.runtime().random().next())) {
  rules = {
      .hops_to_live = 18, .exhaustive = true, .replication = 1, .patience = 60s, .time_limit = 60s};
  links.gossip_handlers.push_back(this);
}

std::optional<std::string> RingRouter::address() const {
  return links_.light() ? std::nullopt : std::optional(field_of(encode(location_)));
}

std::int64_t RingRouter::distance(const Goal& goal) const {
  return links_.light() ? UINT32_MAX : ring_distance(location_, location_of(goal));
}

std::optional<Router::Step> RingRouter::next(const Goal& goal, std::span<const FriendId> tried) {
  const std::uint32_t target = location_of(goal);
  std::optional<Step> best;
  for (const auto& [number, location] : around_) {
    const std::int64_t away = ring_distance(location, target);
    if ((!best || away < best->distance) && std::ranges::count(tried, number) == 0)
      best = {number, away};
  }
  return best;
}

wire::SwapOffer RingRouter::offer() const {
  std::vector<std::uint32_t> locations;
  locations.reserve(around_.size());
  for (const auto& [number, location] : around_) locations.push_back(location);
  links_.runtime().random().shuffle(locations);
  locations.resize(std::min(locations.size(), max_offered_locations));
  wire::SwapOffer offer;
  offer.set_location(location_);
  offer.mutable_around()->Add(locations.begin(), locations.end());
  offer.set_friend_count(static_cast<std::uint32_t>(around_.size()));
  return offer;
}

bool RingRouter::accepts(const wire::SwapOffer& theirs) const {
  return theirs.location() != location_ &&
         links_.runtime().random().fraction() < swap_chance(offer(), theirs);
}

void RingRouter::move_to(std::uint32_t location) {
  location_ = location;
  links_.tell_all();
  on_moved();
}

void RingRouter::write_gossip(FriendId /*to*/, wire::Gossip& gossip) {
  if (!links_.light()) gossip.set_ring_location(location_);
}

void RingRouter::read_gossip(const FriendLink& from, const wire::Gossip& gossip) {
  if (gossip.has_ring_location() &&
      around_.insert_or_assign(from.number, gossip.ring_location()).second)
    on_moved();
}

}  // namespace warren::detail
