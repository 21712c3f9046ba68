#pragma once

#include <warren/transport/rpc.hpp>

namespace warren::detail {

/// Keeps a registration and its NAT mapping alive. At a quarter of a control message's size, it is
/// most of what an idle node sends.
struct Beat {
  static Key key(const Key& pair_key, Channel home_channel, Channel client_channel);
  static std::optional<Beat> open(const Key& key, bool answer, ByteSpan packet);
  void send(Wire& wire, const Route& route, Channel channel, const Key& key, bool answer) const;

  /// Rises; the answer repeats it.
  std::uint32_t counter = 0;
  /// From the client: seconds until its next beat. From the home: a digest of the routers that it
  /// knows closest to the client, or `moved`.
  std::uint16_t value = 0;

  /// The beat came from another address than the registration.
  static constexpr std::uint16_t moved = 0;
};

/// How long a registration outlasts a beat that announced `interval`.
inline Duration registration_life(std::chrono::seconds interval) {
  return std::min(interval, 120s) * 2 + 10s;
}

}  // namespace warren::detail
