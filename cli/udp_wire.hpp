// The wire format of UDP forwarding: frames on its stream, and fragments in its datagrams.
#pragma once

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include <warren/endpoints.hpp>

namespace warren::cli {

/// The most that UDP over IPv4 carries.
inline constexpr std::size_t max_udp_payload = 65507;
inline constexpr std::uint8_t udp_version = 1;

/// Tells the `forward` processes of one node ID apart.
using TunnelId = std::uint64_t;
/// Stands for one client of a `forward`.
using FlowId = std::uint32_t;

/// A datagram of a client, or of the server for that client.
struct UdpPacket {
  FlowId flow = 0;
  std::string data;
};

/// What opens the stream.
struct UdpHello {
  static constexpr std::size_t size = 9;

  std::uint8_t version = udp_version;
  TunnelId tunnel = 0;

  static std::optional<UdpHello> decode(std::string_view bytes);
  std::string encode() const;
};

/// The start of each frame on the stream. `length` bytes follow it.
struct UdpFrame {
  enum class Kind : std::uint8_t { packet, ping, pong };
  static constexpr std::size_t size = 7;

  Kind kind = Kind::packet;
  FlowId flow = 0;
  std::uint16_t length = 0;

  /// The kind may be one of a later release.
  static std::optional<UdpFrame> decode(std::string_view bytes);
  std::string encode() const;
};

/// A packet, or a part of it, in one datagram.
struct UdpFragment {
  static constexpr std::size_t header_size = 18;
  static constexpr std::size_t max_data = DatagramSocket::max_size - header_size;
  /// Losing one fragment loses the packet, so a larger one goes on the stream.
  static constexpr std::size_t max_count = 8;

  TunnelId tunnel = 0;
  FlowId flow = 0;
  /// Counts the sender's packets.
  std::uint32_t serial = 0;
  std::uint8_t index = 0;
  std::uint8_t count = 1;
  std::string_view data;

  /// `data` points into `bytes`.
  static std::optional<UdpFragment> decode(std::string_view bytes);
  /// The datagrams for a packet. None if it needs more than `max_count`.
  static std::vector<std::string> split(TunnelId tunnel, std::uint32_t serial,
                                        const UdpPacket& packet);
};

/// Joins the fragments from one sender, in any order.
class UdpReassembler {
 public:
  /// One more displaces the oldest.
  static constexpr std::size_t max_unfinished = 32;

  /// The packet, if that completes it.
  std::optional<UdpPacket> add(const UdpFragment& fragment);

 private:
  struct Unfinished {
    FlowId flow = 0;
    std::uint32_t serial = 0;
    std::vector<std::optional<std::string>> parts;
  };

  std::deque<Unfinished> unfinished_;
};

}  // namespace warren::cli
