#include "nat/src/discovery/peer_resolver.hpp"

namespace warren::detail {
namespace {

// Wi-Fi loses multicast often, and holds it back for hosts that doze.
constexpr int lan_asks = 4;
constexpr Duration lan_ask_interval = 250ms;

struct WideSearch {
  WideSearch(Overlay& overlay, LocalDiscovery& discovery, const NodeId& id)
      : search(overlay, id),
        query(discovery,
              [this, &overlay, id](const PublicKey& key, const Route& route) {
                if (overlay.self().network.admit(key) != id ||
                    route.remote.address.scope() != Scope::local ||
                    overlay.rpc().mux().in_tunnel(route.remote.address))
                  return;
                search.add({key, 0, make_contact(key, id, route.remote), route, true});
                repeat.cancel();
              }),
        repeat(overlay.runtime().timers(), [this, &overlay, id] {
          query.seek(id);
          if (++asked < lan_asks) repeat.set(overlay.runtime().now() + lan_ask_interval);
        }) {
    if (!query.seek(id)) return;
    search.hold_open(lan_asks * lan_ask_interval);
    repeat.set(overlay.runtime().now() + lan_ask_interval);
  }

  Search search;
  LocalDiscovery::Query query;
  Timer repeat;
  int asked = 1;
  std::vector<std::shared_ptr<void>> sourced;
};

}  // namespace

std::shared_ptr<Search> PeerResolver::resolve(const NodeId& id) const {
  const auto whole = std::make_shared<WideSearch>(overlay_, discovery_, id);
  for (const auto& [name, source] : sources) whole->sourced.push_back(source(whole->search, id));
  return {whole, &whole->search};
}

}  // namespace warren::detail
