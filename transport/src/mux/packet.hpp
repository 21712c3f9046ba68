// The header that all packets share, its mask, and routes.
#pragma once

#include "crypto/src/primitives.hpp"
#include "transport/src/runtime/address.hpp"

namespace warren::detail {

inline constexpr std::uint8_t protocol_version = 1;

/// The first byte of a datagram, under the mask.
enum class Kind : std::uint8_t {
  // These go by channel number.
  data = 0,
  handshake = 1,
  fragment = 2,
  probe = 3,
  keepalive = 4,
  // These go to the node.
  control = 16,
  hello = 17,
  hello_reply = 18,
  seek = 19,
  control_piece = 20,
  cookie = 21,
};

/// 56 random bits by which a receiver finds a link, a circuit or a registration.
using Channel = std::uint64_t;
inline constexpr std::size_t channel_header_size = 8;

/// Fills an MTU of 1500 under IPv6.
inline constexpr std::size_t max_datagram_size = 1452;
/// Passes any IPv6 path.
inline constexpr std::size_t safe_datagram_size = 1232;
/// The mask covers the first 16 bytes and takes its nonce from the last 8.
inline constexpr std::size_t min_datagram_size = 24;
inline constexpr std::size_t mask_nonce_size = 8;

inline void write_channel_header(ByteSpan packet, Kind kind, Channel channel) {
  store(packet.data(), channel << 8 | static_cast<std::uint8_t>(kind));
}
inline Kind kind_of(ByteView packet) { return static_cast<Kind>(packet[0]); }
inline Channel channel_of(ByteView packet) { return load<std::uint64_t>(packet.data()) >> 8; }

/// Hides every fixed byte from whoever lacks the network key. It authenticates nothing.
/// A datagram's last 8 bytes must look random already: a tag, or padding.
class Mask {
 public:
  explicit Mask(const Key& network_key);

  void apply(ByteSpan packet) const;
  /// False if the datagram cannot be one of ours.
  bool remove(ByteSpan packet) const;

 private:
  void toggle_head(ByteSpan packet) const;
  void toggle_rest(ByteSpan packet) const;

  Key head_key_;
  Key rest_key_;
};

using SocketId = std::uint32_t;
inline constexpr SocketId main_socket = 0;
/// A TCP connection that this node makes when needed, and one that the other end made.
inline constexpr SocketId tcp_outbound = 1;
inline constexpr SocketId tcp_inbound = 2;
/// Through a router that passes the packets on, for a router that does not answer this node.
inline constexpr SocketId detour_socket = 3;
inline constexpr SocketId first_side_socket = 4;

/// One way to a neighbour.
struct Route {
  Endpoint remote;
  SocketId socket = main_socket;
  /// The address that the neighbour dialled, from which answers must come. Not part of equality.
  Address local{};

  bool is_tcp() const { return socket == tcp_outbound || socket == tcp_inbound; }
  bool is_detour() const { return socket == detour_socket; }
  friend bool operator==(const Route& a, const Route& b) {
    return a.socket == b.socket && a.remote == b.remote;
  }
};

}  // namespace warren::detail
