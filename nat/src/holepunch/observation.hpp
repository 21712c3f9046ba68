// Learns how the NAT maps new sockets, as STUN does.
#pragma once

#include "dht/src/lookup/overlay.hpp"

namespace warren::detail {

/// How a NAT picks the outside port of a new flow. The values are those on the wire.
enum class Mapping : std::uint8_t {
  unknown,
  /// The same for every destination, or no NAT at all.
  stable,
  sequential,
  random,
};

/// New sockets, and what routers saw of them.
struct Observation {
  Mapping mapping = Mapping::unknown;
  std::uint16_t stride = 0;
  std::vector<std::shared_ptr<SidePort>> ports;
  /// For each port, where a third party will see it: as observed, or as predicted.
  std::vector<Endpoint> outside;
};

/// Routers with distinct IPv4 addresses, `preferred` first and the public before the private.
std::vector<Contact> pick_observers(Overlay& overlay, std::vector<Contact> preferred,
                                    std::size_t count);

/// Opens `count` ports. The first observer sees each of them, and the others the first.
Task<Observation> observe(Overlay& overlay, std::vector<Contact> observers, std::size_t count);

/// `ports` are the outside ports of new flows in the order of their sending. Returns the step of a
/// NAT that counts, even with other hosts' flows between, or 0.
std::uint16_t stride_of(std::span<const std::uint16_t> ports);

}  // namespace warren::detail
