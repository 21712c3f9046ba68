#include "dht/src/lookup/search.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

constexpr std::int64_t place_period = 2 * 3600;
// A distant home is the router closest to its place, give or take those that came since.
constexpr std::size_t place_width = 8;

/// Shifted by the ID, so that nodes do not all move at once.
std::int64_t place_time(const NodeId& id, std::size_t slot, std::int64_t seconds) {
  const auto phase = load<std::uint32_t>(id.bytes().data() + 16) % place_period;
  return std::max<std::int64_t>(seconds, 0) + phase +
         static_cast<std::int64_t>(slot) * place_period / 2;
}

}  // namespace

NodeId place_of(const NetworkKey& network, const NodeId& id, std::size_t slot,
                std::int64_t seconds) {
  const std::int64_t period = place_time(id, slot, seconds) / place_period;
  return network.place(
      derive("warren place",
             {network.key(), id.bytes(), encode(static_cast<std::uint8_t>(slot)), encode(period)}));
}

NodeId pair_place_of(const NetworkKey& network, const NodeId& id, const Key& pair_key,
                     std::size_t slot, std::int64_t seconds) {
  const NodeId place = place_of(network, id, slot, seconds);
  return network.place(derive("warren pair place", {pair_key, place.bytes()}));
}

std::chrono::seconds until_place_moves(const NodeId& id, std::size_t slot, std::int64_t seconds) {
  return std::chrono::seconds(place_period - place_time(id, slot, seconds) % place_period);
}

Search::Search(Runtime& runtime, const Self& self, const NodeId& id)
    : runtime_(runtime), self_(self), id_(id), started_(runtime.now()), changed_(runtime) {}

Search::Search(Overlay& overlay, const NodeId& id) : Search(overlay.runtime(), overlay.self(), id) {
  overlay_ = &overlay;
  lookups_.push_back(std::make_unique<Lookup>(overlay, id, bucket_size, id, &changed_));
  for (const Registration& client : overlay.index().instances(id)) {
    add({client.key, client.instance, make_contact(client.key, id, client.route.remote),
         client.route, true});
  }
}

void Search::add(const PeerCandidate& candidate) {
  const bool myself = id_ == self_.id && candidate.instance == self_.instance;
  const bool known = std::ranges::any_of(candidates_, [&](const PeerCandidate& other) {
    return other.instance == candidate.instance && other.route == candidate.route;
  });
  if (myself || known || candidates_.size() >= max_candidates) return;
  candidates_.push_back(candidate);
  changed_.notify();
}

void Search::ask_home(const Contact& home) {
  lookups_.push_back(std::make_unique<Lookup>(*overlay_, home.id, 1, id_, &changed_));
  lookups_.back()->start_only_from(home, std::nullopt);
  started_ = runtime_.now();
}

void Search::set_awaits_source(bool awaits) {
  awaits_source_ = awaits;
  changed_.notify();
}

void Search::start_over() {
  collect();
  lookups_.clear();
  places_sought_ = 0;
  ran_out_ = false;
  if (overlay_ != nullptr)
    lookups_.push_back(std::make_unique<Lookup>(*overlay_, id_, bucket_size, id_, &changed_));
  started_ = runtime_.now();
}

void Search::collect() {
  for (const auto& lookup : lookups_) {
    for (const PeerCandidate& candidate : lookup->take_peer_candidates()) {
      overlay_answered_ = true;
      add(candidate);
    }
  }
}

std::optional<Time> Search::pump() {
  const Time now = runtime_.now();
  const Time limit = started_ + time_limit;
  const std::optional<Time> when_idle = awaits_source_ ? std::optional(never) : std::nullopt;
  std::optional<Time> again = overlay_ != nullptr && now < limit ? pump_lookups(now) : std::nullopt;
  if (!again && !std::exchange(ran_out_, true)) changed_.notify();
  if (now >= limit) return when_idle;
  if (!again && now < open_until_) again = open_until_;
  return again ? std::optional(std::min(*again, limit)) : when_idle;
}

std::optional<Time> Search::pump_lookups(Time now) {
  std::optional<Time> again = lookups_.front()->pump();
  if (places_sought_ == 0 && overlay_->defended && !overlay_->is_tiny()) {
    const Time widen_at = started_ + std::min<Duration>(overlay_->usual_wait() * 4, time_limit / 3);
    if (!again || now >= widen_at) {
      for (std::size_t slot = 0; slot < usual_place_slots; ++slot) look_at_next_place();
      look_at_pair_places();
    } else {
      again = std::min(*again, widen_at);
    }
  }
  for (const auto& lookup : std::span(lookups_).subspan(1)) {
    if (const auto next = lookup->pump()) again = std::min(again.value_or(never), *next);
  }
  if (!again && places_sought_ == usual_place_slots) {
    look_at_next_place();
    // Colluders may have misled this node about density itself.
    lookups_.front()->doubt();
    for (Lookup* lookup : {lookups_.front().get(), lookups_.back().get()}) {
      if (const auto next = lookup->pump()) again = std::min(again.value_or(never), *next);
    }
  }
  return again;
}

void Search::look_at_next_place() {
  const NodeId place = place_of(self_.network, id_, places_sought_++, overlay_->clock_seconds());
  lookups_.push_back(std::make_unique<Lookup>(*overlay_, place, place_width, id_, &changed_));
}

void Search::look_at_pair_places() {
  const auto pair_key = known_key_ ? overlay_->rpc().pair_key(*known_key_) : std::nullopt;
  for (std::size_t slot = 0; pair_key && slot < pair_place_slots; ++slot) {
    const NodeId place =
        pair_place_of(self_.network, id_, *pair_key, slot, overlay_->clock_seconds());
    lookups_.push_back(std::make_unique<Lookup>(*overlay_, place, place_width, id_, &changed_));
  }
}

std::size_t Search::queries() const {
  std::size_t count = 0;
  for (const auto& lookup : lookups_) count += lookup->queries();
  return count;
}

void Search::cache(const PeerCandidate& candidate) {
  if (overlay_ == nullptr) return;
  const auto holder = lookups_.front()->closest_unaware();
  const auto route = holder ? overlay_->route_to(*holder) : std::nullopt;
  if (holder && route && !candidate.locator.empty() &&
      shareable(candidate.route.remote, route->remote.address)) {
    overlay_->rpc().notify({holder->key, *route, Method::cache, candidate.locator});
  }
}

std::vector<NodeId> Search::denials() const {
  return lookups_.empty() ? std::vector<NodeId>() : lookups_.front()->denials(4);
}

}  // namespace warren::detail
