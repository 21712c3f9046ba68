#include "nat/src/home/homes.hpp"

#include <algorithm>

#include "dht/src/lookup/search.hpp"
#include "nat/src/home/keepalive.hpp"

namespace warren::detail {
namespace {

// In case every close home lies about the neighbourhood.
constexpr Duration routine_review_interval = 40min;
constexpr Duration refusal_memory = 10min;
constexpr Duration churn_memory = 10min;
constexpr Duration place_retry_pause = 30s;
constexpr Duration place_recheck_pause = 2min;
// A home, and the three that its keepalives report on.
constexpr std::size_t watched_neighbours = 4;
constexpr std::size_t place_lookup_width = 2;

}  // namespace

Homes::Homes(Overlay& overlay, std::size_t close_count, std::size_t distant_count)
    : overlay_(overlay),
      close_count_(close_count),
      shared_(overlay.runtime()),
      places_(distant_count) {
  shared_.interval = base_keepalive_interval;
}

Task<> Homes::review_close(std::vector<Contact> seeds, bool thorough) {
  shared_.neighbourhood_changed = false;
  thorough = std::exchange(relay_wanted_, false) || thorough;
  const std::vector<Contact> before = contacts();
  note_churn();
  Lookup lookup(overlay_, overlay_.self().id,
                thorough ? bucket_size : std::max(close_count_ + 2, watched_neighbours));
  for (const Contact& contact : seeds) lookup.seed(contact);
  for (const Contact& contact : before) lookup.seed(contact);
  co_await lookup.run();
  note_churn();

  std::erase_if(refused_,
                [now = overlay_.runtime().now()](auto& entry) { return entry.second < now; });
  std::vector<Contact> chosen;
  // Each router that refuses or fails makes room for the next.
  for (int round = 0; round < 3; ++round) {
    chosen = choose_close(lookup);
    co_await attach_to(chosen);
    if (std::ranges::all_of(chosen, [this](const Contact& c) { return is_home(c.id); })) break;
  }
  for (const auto& home : homes_) {
    const bool picked = std::ranges::count(chosen, home->contact().id, &Contact::id) > 0;
    // A lookup that found too few must not cost the homes that work.
    home->close = picked || (home->close && chosen.size() < close_count_);
  }
  co_await keep_oldest();
  drop_unwanted();

  std::vector<Contact> neighbours = lookup.result();
  neighbours.resize(std::min(neighbours.size(), watched_neighbours));
  const bool new_neighbours =
      !std::ranges::equal(neighbours, neighbours_, {}, &Contact::id, &Contact::id);
  const bool changed =
      new_neighbours || !std::ranges::equal(before, contacts(), {}, &Contact::id, &Contact::id);
  // Nobody reports on the routers around a place, but they come about as often as those here.
  if (new_neighbours) {
    const Time recheck = overlay_.runtime().now() + place_recheck_pause;
    for (Place& place : places_) place.recheck = std::min(place.recheck, recheck);
  }
  neighbours_ = std::move(neighbours);
  review_pause_ = changed ? 500ms : std::clamp<Duration>(review_pause_ * 3, 2s, 10min);
  last_review_ = overlay_.runtime().now();
  chosen_ = chosen.size();
  table_size_ = overlay_.table().size();
}

Task<> Homes::review_distant() {
  const Self& self = overlay_.self();
  for (std::size_t slot = 0; slot < places_.size(); ++slot) {
    Place& place = places_[slot];
    const NodeId point = place_of(self.network, self.id, slot, overlay_.clock_seconds());
    const bool recheck = place.recheck <= overlay_.runtime().now();
    if (place.point == point && has_home(place) && !recheck) continue;
    place.recheck = never;
    place.retry = overlay_.runtime().now() + place_retry_pause;
    Lookup lookup(overlay_, point, place_lookup_width);
    co_await lookup.run();
    std::vector<Contact> routers = lookup.result();
    std::erase_if(routers, [this](const Contact& contact) {
      const Home* home = find(contact.id);
      return !usable(contact) || (home != nullptr && home->doubted);
    });
    if (routers.empty()) continue;
    routers.resize(1);
    co_await attach_to(routers);
    if (!is_home(routers[0].id)) continue;
    place.point = point;
    place.home = routers[0].id;
  }
  drop_unwanted();
}

Time Homes::close_review_due() const {
  // If the others fail too, the network has changed, and a lookup would only waste seconds.
  if (any_unsure()) return never;
  const bool lacking = close_attached() < std::min(chosen_, close_count_);
  if (std::ranges::any_of(homes_, [this](const auto& home) { return is_missed(*home); }))
    return last_review_ + 500ms;
  const bool more_to_find = chosen_ < close_count_ && overlay_.table().size() > table_size_;
  if (lacking || more_to_find || relay_wanted_)
    return last_review_ + std::min<Duration>(review_pause_, lacking ? 30s : 1s);
  return last_review_ + (shared_.neighbourhood_changed ? review_pause_ : routine_review_interval);
}

Time Homes::distant_review_due() const {
  if (overlay_.is_tiny() || any_unsure()) return never;
  const Self& self = overlay_.self();
  const std::int64_t seconds = overlay_.clock_seconds();
  Time due = never;
  for (std::size_t slot = 0; slot < places_.size(); ++slot) {
    const Place& place = places_[slot];
    const bool current =
        has_home(place) && place.point == place_of(self.network, self.id, slot, seconds);
    const Time moves = overlay_.runtime().now() + until_place_moves(self.id, slot, seconds);
    due = std::min(due, current ? std::min(moves, place.recheck) : place.retry);
  }
  return due;
}

std::vector<Contact> Homes::contacts() const {
  std::vector<Contact> contacts;
  for (const bool close : {true, false}) {
    for (const auto& home : homes_) {
      if (home->close == close && home->state() == Home::State::attached) {
        contacts.push_back(home->contact());
      }
    }
  }
  return contacts;
}

bool Homes::is_home(const NodeId& id) const {
  const Home* home = find(id);
  return home != nullptr && home->state() <= Home::State::attached;
}

bool Homes::is_findable_at(const NodeId& id) const { return is_home(id) && is_findable(*find(id)); }

Endpoint Homes::observed_by(const NodeId& id) const {
  const Home* home = find(id);
  return home != nullptr ? home->observed() : Endpoint{};
}

bool Homes::was_refused() const {
  const Time now = overlay_.runtime().now();
  return std::ranges::any_of(refused_, [now](const auto& entry) { return entry.second > now; });
}

bool Homes::take_moved() {
  std::erase_if(shared_.saw_move, [this](const NodeId& id) { return !is_home(id); });
  if (shared_.saw_move.empty()) return false;
  if (shared_.saw_move.size() >= std::min<std::size_t>(2, homes_.size())) {
    shared_.saw_move.clear();
    move_witness_ = {};
    return true;
  }
  if (std::exchange(move_witness_, *shared_.saw_move.begin()) != move_witness_) poke(false);
  return false;
}

void Homes::poke(bool anew) {
  const Time now = overlay_.runtime().now();
  if (!anew && now - last_poke_ < 900ms) return;
  last_poke_ = now;
  review_pause_ = std::min<Duration>(review_pause_, 500ms);
  for (const auto& home : homes_) home->poke(anew);
  shared_.changed.notify();
}

void Homes::doubt(std::uint64_t id_tail) {
  if (std::cmp_greater_equal(std::ranges::count(homes_, true, &Home::doubted), max_extra)) return;
  for (const auto& home : homes_) {
    if (tail_of(home->contact().id) != id_tail) continue;
    home->doubted = true;
    shared_.changed.notify();
  }
}

void Homes::acquit(const NodeId& id) {
  if (Home* home = find(id)) home->doubted = false;
}

void Homes::note_new_neighbours() {
  shared_.neighbourhood_changed = true;
  review_pause_ = std::min<Duration>(review_pause_, 500ms);
  for (Place& place : places_) place.recheck = overlay_.runtime().now();
  shared_.changed.notify();
}

void Homes::note_full_relay() {
  // Any caller can make it seem so, and it costs a wide lookup.
  const Time now = overlay_.runtime().now();
  if (now < next_relay_search_) return;
  next_relay_search_ = now + 10s;
  relay_wanted_ = true;
  shared_.changed.notify();
}

void Homes::pin(const void* owner, std::vector<Contact> contacts) {
  start_attaching(contacts);
  const std::vector<Contact> before = std::exchange(pinned_[owner], std::move(contacts));
  if (pinned_[owner].empty()) pinned_.erase(owner);
  // No others, since a review may be under way that has yet to mark those that it chose.
  std::erase_if(homes_, [&](const auto& home) {
    return std::ranges::count(before, home->contact().id, &Contact::id) > 0 && !wanted(*home);
  });
  shared_.changed.notify();
}

Home* Homes::find(const NodeId& id) const {
  const auto found =
      std::ranges::find_if(homes_, [&](const auto& home) { return home->contact().id == id; });
  return found == homes_.end() ? nullptr : found->get();
}

bool Homes::usable(const Contact& contact) const { return !refused_.contains(contact.id); }

bool Homes::is_missed(const Home& home) const {
  return home.state() == Home::State::lost && (home.close || home.contact().id == oldest_) &&
         close_attached() > 0;
}

bool Homes::has_home(const Place& place) const {
  return place.home && is_home(*place.home) && !find(*place.home)->doubted;
}

std::size_t Homes::close_attached() const {
  return std::ranges::count_if(homes_, [](const auto& home) {
    return home->close && !home->doubted && home->state() == Home::State::attached;
  });
}

std::vector<Contact> Homes::choose_close(const Lookup& lookup) const {
  std::vector<Contact> chosen;
  std::size_t counted = 0;
  bool both_families = false;
  bool relay = false;
  for (const Contact& router : lookup.result()) {
    // Beyond the closest: one home with both families, so that a caller with either gets in, and
    // one with a circuit to spare.
    const bool bridges = router.v4 && router.v6;
    const bool relays = lookup.can_relay(router.id);
    const bool needed = counted < close_count_ || (bridges && !both_families) || (relays && !relay);
    if (!usable(router) || !needed) continue;
    relay = relay || relays;
    chosen.push_back(router);
    both_families = both_families || bridges;
    const Home* home = find(router.id);
    if (home == nullptr || !home->doubted) ++counted;
  }
  return chosen;
}

void Homes::note_churn() {
  const auto gone = [this](const auto& home) {
    const RoutingTable::Entry* entry = overlay_.table().find(home->contact().id);
    return home->state() == Home::State::lost || (entry != nullptr && entry->misses > 0);
  };
  // If all are gone, the fault was likelier this node's.
  if (std::ranges::any_of(homes_, gone) && !std::ranges::all_of(homes_, gone))
    churn_until_ = overlay_.runtime().now() + churn_memory;
}

/// Where routers come and go, all close homes may die between two keepalives. The neighbour that
/// has stayed longest is the likeliest to stay on, and every search for this node asks it.
Task<> Homes::keep_oldest() {
  oldest_.reset();
  if (overlay_.runtime().now() >= churn_until_) co_return;
  std::vector<Contact> neighbours = overlay_.closest(overlay_.self().id, bucket_size);
  std::erase_if(neighbours, [this](const Contact& contact) { return !usable(contact); });
  if (neighbours.empty()) co_return;
  std::ranges::stable_sort(neighbours, {}, [this](const Contact& contact) {
    return overlay_.table().find(contact.id)->added;
  });
  neighbours.resize(1);
  oldest_ = neighbours[0].id;
  co_await attach_to(neighbours);
}

void Homes::start_attaching(const std::vector<Contact>& contacts) {
  std::erase_if(homes_, [](const auto& home) { return home->state() > Home::State::attached; });
  for (const Contact& contact : contacts) {
    if (find(contact.id) == nullptr)
      homes_.push_back(std::make_unique<Home>(overlay_, shared_, contact));
  }
}

Task<> Homes::attach_to(std::vector<Contact> contacts) {
  start_attaching(contacts);
  while (std::ranges::count(homes_, Home::State::attaching, &Home::state) > 0) {
    co_await shared_.changed.wait();
  }
  for (const auto& home : homes_) {
    if (home->state() <= Home::State::attached) continue;
    // One that was merely silent is passed over only for the rest of this review.
    const bool refused = home->state() == Home::State::refused;
    refused_[home->contact().id] =
        overlay_.runtime().now() + (refused ? refusal_memory : Duration{});
  }
}

bool Homes::is_findable(const Home& home) const {
  const NodeId& id = home.contact().id;
  const auto serves = [&](const Place& place) { return place.home == id; };
  return home.close || id == oldest_ || std::ranges::any_of(places_, serves);
}

/// Pinned homes can be so many that a keepalive is always under way.
bool Homes::any_unsure() const {
  return std::ranges::any_of(
      homes_, [this](const auto& home) { return home->unsure() && is_findable(*home); });
}

bool Homes::wanted(const Home& home) const {
  const auto pins = [&](const auto& entry) {
    return std::ranges::count(entry.second, home.contact().id, &Contact::id) > 0;
  };
  return is_findable(home) || std::ranges::any_of(pinned_, pins);
}

void Homes::drop_unwanted() {
  std::erase_if(homes_, [this](const auto& home) {
    return home->state() > Home::State::attached || !wanted(*home);
  });
}

}  // namespace warren::detail
