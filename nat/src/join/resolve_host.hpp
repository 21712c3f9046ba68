// Turns a configured host into addresses.
#pragma once

#include "transport/src/mux/packet_mux.hpp"

namespace warren::detail {

/// Empty if the name does not resolve. A node on loopback asks no name server: for it every name
/// but `localhost` is the unspecified address, which nothing reaches.
inline Task<std::vector<Address>> resolve_host(const PacketMux& mux, std::string host) {
  std::vector<Address> addresses;
  if (const auto numeric = Address::parse(host)) {
    addresses.push_back(*numeric);
  } else if (mux.loopback_only()) {
    addresses.push_back(host == "localhost" ? mux.local().address : Address{});
  } else {
    addresses = co_await mux.runtime().resolve(host);
  }
  co_return addresses;
}

}  // namespace warren::detail
