// Learns how the NAT maps new sockets, as STUN does.
#pragma once

#include "transport/src/mux/packet_mux.hpp"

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

/// Asks one outside host where it sees a socket of this node, and calls back once, with an empty
/// endpoint if there is no answer. Dropping the result forgets the question.
using Observer = std::function<std::shared_ptr<void>(SocketId, std::function<void(Endpoint)>)>;

/// Opens `count` ports. The first observer sees each of them, and the others the first.
Task<Observation> observe(PacketMux& mux, std::vector<Observer> observers, std::size_t count);

/// `ports` are the outside ports of new flows in the order of their sending. Returns the step of a
/// NAT that counts, even with other hosts' flows between, or 0.
std::uint16_t stride_of(std::span<const std::uint16_t> ports);

}  // namespace warren::detail
