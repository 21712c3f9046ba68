#include "nat/src/eclipse/hidden_homes.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

constexpr Duration hidden_review_interval = 20s;
constexpr std::size_t places_sought_at_once = 8;
constexpr std::size_t hidden_lookup_width = 2;
// Each home then takes a connection, and lookups need some too.
constexpr std::size_t max_peers_over_tcp = 8;

}  // namespace

void HiddenHomes::stop() {
  tasks_.cancel();
  homes_.clear();
  pin();
}

Task<> HiddenHomes::keep() {
  for (;;) {
    Places places;
    for (const KnownPeers::Entry& peer : peers())
      std::ranges::copy(places_with(peer.key), std::back_inserter(places));
    std::ranges::copy(places_with(network_.self().keys.public_key()), std::back_inserter(places));
    std::erase_if(homes_,
                  [&](const auto& home) { return std::ranges::count(places, home.first) == 0; });

    const auto homeless = std::make_shared<Places>();
    std::ranges::copy_if(places, std::back_inserter(*homeless), [this](const NodeId& place) {
      const auto home = homes_.find(place);
      return home == homes_.end() || !network_.homes.is_home(home->second.id);
    });
    TaskGroup lookups(network_.context(), &tasks_);
    while (lookups.size() < std::min(homeless->size(), places_sought_at_once))
      lookups.spawn(settle(homeless));
    co_await lookups.join();
    pin();
    co_await sleep(network_.runtime(), hidden_review_interval);
  }
}

std::vector<KnownPeers::Entry> HiddenHomes::peers() const {
  std::vector<KnownPeers::Entry> peers;
  for (const auto& [id, peer] : network_.known_peers.entries()) peers.push_back(peer);
  if (network_.rpc().mux().tcp_mode() && peers.size() > max_peers_over_tcp) {
    std::ranges::stable_sort(peers, {}, &KnownPeers::Entry::first_met);
    peers.resize(max_peers_over_tcp);
  }
  return peers;
}

HiddenHomes::Places HiddenHomes::places_with(const PublicKey& peer) const {
  const Self& self = network_.self();
  const std::optional<Key> pair_key = network_.rpc().pair_key(peer);
  Places places;
  for (std::size_t slot = 0; pair_key && slot < pair_place_slots; ++slot) {
    places.push_back(
        pair_place_of(self.network, self.id, *pair_key, slot, network_.overlay.clock_seconds()));
  }
  return places;
}

Task<> HiddenHomes::settle(std::shared_ptr<Places> homeless) {
  while (!homeless->empty()) {
    const NodeId place = homeless->back();
    homeless->pop_back();
    Lookup lookup(network_.overlay, place, hidden_lookup_width);
    co_await lookup.run();
    const auto lost = homes_.extract(place);
    for (const Contact& router : lookup.result()) {
      // The usual homes are those that fail.
      if ((lost && lost.mapped().id == router.id) || network_.homes.is_findable_at(router.id))
        continue;
      homes_.emplace(place, router);
      break;
    }
  }
}

void HiddenHomes::pin() {
  std::vector<Contact> all;
  all.reserve(homes_.size());
  for (const auto& [place, home] : homes_) all.push_back(home);
  network_.homes.pin(this, std::move(all));
  if (!network_.mainline) return;
  std::vector<Contact> for_strangers;
  for (const NodeId& place : places_with(network_.self().keys.public_key())) {
    if (const auto home = homes_.find(place); home != homes_.end())
      for_strangers.push_back(home->second);
  }
  network_.mainline->mailbox.publish_homes(for_strangers);
}

}  // namespace warren::detail
