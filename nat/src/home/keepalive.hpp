// The keepalive packet between a node and its home.
#pragma once

#include "transport/src/rpc/rpc.hpp"

namespace warren::detail {

/// Keepalives at this interval hold a mapping that lasts 30 s, the shortest that is common.
inline constexpr std::chrono::seconds base_keepalive_interval = 25s;
/// Beyond this, a dead home would go unnoticed for too long.
inline constexpr std::chrono::seconds max_keepalive_interval = 100s;

/// Keeps a registration and its NAT mapping alive. At a quarter of a control message's size, it is
/// most of what an idle node sends.
struct Keepalive {
  static Key key(const Key& pair_key, Channel home_channel, Channel client_channel);
  static std::optional<Keepalive> open(const Key& key, bool answer, ByteSpan packet);
  void send(PacketMux& mux, const Route& route, Channel channel, const Key& key, bool answer) const;

  /// Rises; the answer repeats it.
  std::uint32_t counter = 0;
  /// From the client: seconds until its next keepalive. From the home: a digest of the routers that
  /// it knows closest to the client, or `moved`.
  std::uint16_t value = 0;

  /// The keepalive came from another address than the registration.
  static constexpr std::uint16_t moved = 0;
  /// With this counter or the next, a home says unasked that it closes. No client counts so far.
  static constexpr std::uint32_t closing = UINT32_MAX - 1;
};

/// How long a registration outlasts a keepalive that announced `interval`.
inline Duration registration_life(std::chrono::seconds interval) {
  return std::min(interval, 120s) * 2 + 10s;
}

}  // namespace warren::detail
