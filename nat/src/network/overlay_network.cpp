#include "nat/src/network/overlay_network.hpp"

#include <warren/nat.pb.h>

#include "dht/src/lookup/find_service.hpp"
#include "nat/src/join/observers.hpp"
#include "nat/src/signaling/home_signaling.hpp"

namespace warren::detail {

OverlayNetwork::OverlayNetwork(TaskContext& context, Rpc& rpc, const Settings& settings)
    : PeerNetwork(context, rpc),
      overlay(context, rpc, settings.routing_breadth),
      key_probe(rpc),
      discovery(rpc, key_probe, settings.lan_discovery),
      resolver(overlay, discovery),
      bootstrap(overlay, key_probe, settings.bootstrap),
      homes(overlay, settings.light ? std::min<std::size_t>(settings.homes, 2) : settings.homes,
            settings.light ? 0 : settings.distant_homes),
      membership(overlay, discovery, bootstrap, homes, {settings.light, settings.port_mapping}) {
  membership.on_network_change = [this] { on_network_change(); };
  serve_overlay(overlay, settings.light);
  serve_overlay_signals(rpc, homes, *this);
  if (settings.light) return;
  storage = std::make_unique<StorageService>(overlay, settings.storage);
  home_service.emplace(overlay, *storage, settings.max_relay_circuits, settings.max_relay_rate);
}

void OverlayNetwork::close() {
  homes.close();
  membership.close();
  bootstrap.close();
  overlay.close();
  discovery.close();
  if (home_service) home_service->close();
  if (storage) storage->close();
}

Task<SignalReply> OverlayNetwork::carry(PeerCandidate to, SignalMessage sealed) {
  return carry_in_overlay(rpc(), std::move(to), std::move(sealed));
}

Task<ReplicaSet> OverlayNetwork::replicas(NodeId place, std::size_t count) {
  return ReplicaSet::near(overlay, storage.get(), place, count);
}

Route OverlayNetwork::route_to(const PeerCandidate& earlier) const {
  if (earlier.route.socket == tcp_inbound) return earlier.route;
  return overlay.route_to(earlier.via).value_or(earlier.route);
}

std::vector<Observer> OverlayNetwork::observers(const Contact& carrier) {
  std::vector<Contact> alive = homes.contacts();
  alive.insert(alive.begin(), carrier);
  return router_observers(overlay, std::move(alive));
}

void OverlayNetwork::note_offer(const IncomingSignal& arrival, const wire::Offer& offer,
                                bool first) {
  if (first) {
    for (const std::uint64_t id_tail : offer.unhelpful()) homes.doubt(id_tail);
  }
  // It was only slower than the other.
  if (!offer.resume()) homes.acquit(arrival.carrier.id);
  if (!offer.signal_only() && !arrival.direct && arrival.circuit == 0) homes.note_full_relay();
}

}  // namespace warren::detail
