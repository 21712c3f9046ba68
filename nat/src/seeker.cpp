#include <warren/nat/seeker.hpp>

namespace warren::detail {
namespace {

// Wi-Fi loses multicast often, and holds it back for hosts that doze.
constexpr int lan_asks = 4;
constexpr Duration lan_ask_interval = 250ms;

struct WideSearch {
  WideSearch(Overlay& overlay, Greeter& greeter, const NodeId& id)
      : search(overlay, id),
        inquiry(greeter,
                [this, &overlay, id](const PublicKey& key, const Route& route) {
                  if (overlay.self().network.admit(key) != id ||
                      route.remote.address.scope() != Scope::local)
                    return;
                  search.add({key, 0, make_contact(key, id, route.remote), route, true});
                  repeat.cancel();
                }),
        repeat(overlay.runtime().timers(), [this, &overlay, id] {
          inquiry.seek(id);
          if (++asked < lan_asks) repeat.set(overlay.runtime().now() + lan_ask_interval);
        }) {
    if (!inquiry.seek(id)) return;
    search.hold_open(lan_asks * lan_ask_interval);
    repeat.set(overlay.runtime().now() + lan_ask_interval);
  }

  Search search;
  Greeter::Inquiry inquiry;
  Timer repeat;
  int asked = 1;
  std::vector<std::shared_ptr<void>> guided;
};

}  // namespace

std::shared_ptr<Search> Seeker::seek(const NodeId& id) const {
  const auto whole = std::make_shared<WideSearch>(overlay_, greeter_, id);
  for (const auto& [name, guide] : guides) whole->guided.push_back(guide(whole->search, id));
  return {whole, &whole->search};
}

}  // namespace warren::detail
