#include "nat/src/join/observers.hpp"

#include <algorithm>

namespace warren::detail {

std::vector<Contact> pick_observers(Overlay& overlay, std::vector<Contact> preferred,
                                    std::size_t count) {
  for (const Contact& contact : overlay.closest(overlay.self().id, bucket_size)) {
    preferred.push_back(contact);
  }
  std::erase_if(preferred, [&](const Contact& c) { return !overlay.routes().is_open(c.v4); });
  const auto scope = [](const Contact& contact) { return contact.v4.address.scope(); };
  std::ranges::stable_sort(preferred, std::greater{}, scope);
  std::vector<Contact> observers;
  for (const Contact& contact : preferred) {
    const auto same_host = [&](const Contact& c) { return c.v4.address == contact.v4.address; };
    if (observers.size() < count && scope(contact) == scope(preferred.front()) &&
        std::ranges::none_of(observers, same_host)) {
      observers.push_back(contact);
    }
  }
  return observers;
}

std::vector<Observer> router_observers(Overlay& overlay, std::vector<Contact> preferred) {
  std::vector<Observer> observers;
  for (const Contact& router : pick_observers(overlay, std::move(preferred), 3)) {
    observers.emplace_back([&rpc = overlay.rpc(), router](SocketId socket, const auto& on_seen) {
      const std::uint64_t call =
          rpc.start({router.key, {router.v4, socket}, Method::ping},
                    [on_seen](const Reply& reply) { on_seen(reply.observed); });
      return std::make_shared<OnExit>([&rpc, call] { rpc.forget(call); });
    });
  }
  return observers;
}

}  // namespace warren::detail
