#pragma once

#include <warren/dht/search.hpp>
#include <warren/nat/greeter.hpp>

namespace warren::detail {

/// A search that asks the LAN as well as the overlay.
std::shared_ptr<Search> seek(Overlay& overlay, Greeter& greeter, const NodeId& id);

}  // namespace warren::detail
