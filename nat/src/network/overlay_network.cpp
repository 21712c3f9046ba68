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
      homes(overlay, settings.light ? std::min<std::size_t>(settings.homes, 2) : settings.homes,
            settings.light ? 0 : settings.distant_homes),
      mainline(settings.is_public && !rpc.mux().loopback_only()
                   ? std::make_unique<PublicBootstrap>(context, rpc, key_probe, homes, *this,
                                                       settings.mainline)
                   : nullptr),
      bootstrap(overlay, key_probe, settings.bootstrap, settings.is_public,
                mainline ? &mainline->directory : nullptr),
      membership(
          overlay, discovery, bootstrap, homes,
          {settings.light, settings.port_mapping, settings.public_address, settings.fixed_port}),
      tasks_(context) {
  membership.on_network_change = [this] { on_network_change(); };
  membership.on_online_change = [this] { on_online_change(); };
  serve_overlay(overlay, settings.light);
  serve_overlay_signals(rpc, homes, *this);
  key_probe.on_probed = std::bind_front(&Membership::note_probed, &membership);
  if (mainline) {
    mainline->mailbox.on_caller = [this] {
      mainline->directory.hurry();
      membership.suspect_network();
    };
    resolver.sources[{}] = [this](Search& search, const NodeId& id) {
      auto group = std::make_shared<TaskGroup>(this->context(), &tasks_);
      search.set_awaits_source(true);
      group->spawn(resolve_in_mainline(search, id));
      return group;
    };
  }
  if (settings.light) return;
  storage = std::make_unique<StorageService>(overlay, settings.storage);
  home_service.emplace(overlay, *storage, settings.max_relay_circuits, settings.max_relay_rate);
}

Task<> OverlayNetwork::joined() {
  // A node that only calls others never asks to join, and needs no mailbox.
  if (mainline && !std::exchange(wants_mailbox_, true)) tasks_.spawn(listen_once_joined());
  co_await membership.joined();
  if (!mainline) co_return;
  const bool listening = co_await mainline->mailbox.listen();
  if (!listening && !rpc().router())
    throw std::system_error(Error::bootstrap_failed,
                            "no node of the Mainline DHT stores this node's item");
}

Task<> OverlayNetwork::ready_to_resolve() {
  // Mainline takes seconds, and longer to fail, and a peer on the LAN must not wait for that.
  if (mainline) {
    membership.start();
  } else {
    co_await membership.entered();
  }
}

void OverlayNetwork::close() {
  tasks_.cancel();
  homes.close();
  membership.close();
  bootstrap.close();
  overlay.close();
  discovery.close();
  if (mainline) mainline->close();
  if (home_service) home_service->close();
  if (storage) storage->close();
}

std::shared_ptr<Search> OverlayNetwork::resolve(const NodeId& id) {
  std::shared_ptr<Search> search = resolver.resolve(id);
  if (const KnownPeers::Entry* known = known_peers.find(id)) search->note_known_key(known->key);
  return search;
}

Task<SignalReply> OverlayNetwork::carry(PeerCandidate to, SignalMessage sealed) {
  if (to.mainline) return mainline->caller.carry(std::move(to), std::move(sealed));
  return carry_in_overlay(rpc(), std::move(to), std::move(sealed));
}

Task<ReplicaSet> OverlayNetwork::replicas(NodeId place, std::size_t count) {
  return ReplicaSet::around(overlay, storage.get(), place, count);
}

Route OverlayNetwork::route_to(const PeerCandidate& earlier) const {
  if (earlier.route.socket == tcp_inbound) return earlier.route;
  return overlay.route_to(earlier.via).value_or(earlier.route);
}

std::vector<Observer> OverlayNetwork::observers(const Contact& carrier) {
  std::vector<Contact> alive = homes.contacts();
  alive.insert(alive.begin(), carrier);
  std::vector<Observer> routers = router_observers(overlay, std::move(alive));
  // It takes two to tell what kind of NAT this node is behind.
  if (!mainline || routers.size() >= 2) return routers;
  std::vector<Observer> others = mainline_observers(mainline->client);
  return others.size() > routers.size() ? others : routers;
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

void OverlayNetwork::suspect_network() {
  membership.suspect_network();
  if (mainline) mainline->mailbox.hurry();
}

Task<> OverlayNetwork::listen_once_joined() {
  co_await membership.until_joined();
  co_await mainline->mailbox.listen();
}

Task<> OverlayNetwork::resolve_in_mainline(Search& search, NodeId id) {
  const bool knew_routers = has_relays();
  const bool entered = co_await membership.entered();
  if (has_relays()) {
    if (!knew_routers) search.start_over();
    search.changed().notify();
    // A node that has a home does not poll its mailbox.
    co_await sleep(runtime(), std::max<Duration>(1s, usual_wait() * 4));
    search.collect();
  }
  // Routers that eclipse a node claim to be its homes.
  while (search.overlay_answered() && !search.ran_out()) co_await search.changed().wait();
  if (entered) {
    const bool claimed = search.overlay_answered();
    const auto outbox = co_await mainline->caller.read_outbox(id, claimed);
    if (outbox && outbox->homes.empty() && !claimed)
      search.add({.key = outbox->key, .mainline = true});
    for (const Contact& home : outbox ? outbox->homes : std::vector<Contact>())
      search.ask_home(home);
  }
  search.set_awaits_source(false);
}

}  // namespace warren::detail
