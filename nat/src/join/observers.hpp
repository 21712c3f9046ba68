// Routers as the observers of this node's outside addresses.
#pragma once

#include "dht/src/lookup/overlay.hpp"
#include "nat/src/holepunch/observation.hpp"

namespace warren::detail {

/// Routers with distinct IPv4 addresses, `preferred` first and the public before the private.
std::vector<Contact> pick_observers(Overlay& overlay, std::vector<Contact> preferred,
                                    std::size_t count);
/// Three of those, for `observe`.
std::vector<Observer> router_observers(Overlay& overlay, std::vector<Contact> preferred);

}  // namespace warren::detail
