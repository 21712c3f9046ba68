// The interface of a TUN or TAP device.
#pragma once

#include "transport/src/runtime/runtime.hpp"

namespace warren::detail {

/// What is left to do on a packet: Linux's `virtio_net_hdr`.
struct Offload {
  static constexpr std::uint8_t needs_checksum = 1;
  static constexpr std::uint8_t tcp_v4 = 1;
  static constexpr std::uint8_t tcp_v6 = 4;

  std::uint8_t flags = 0;
  /// If not 0, the packet stands for several segments.
  std::uint8_t segmentation = 0;
  std::uint16_t header_size = 0;
  std::uint16_t segment_size = 0;
  std::uint16_t checksum_start = 0;
  std::uint16_t checksum_offset = 0;
};

using MacAddress = std::array<std::uint8_t, 6>;

/// A virtual network device, as the program behind it sees it.
class NetDevice : public Resource {
 public:
  /// The packet may be changed in place, and lasts until the call returns.
  using Receiver = std::function<void(const Offload&, ByteSpan packet)>;

  virtual std::string name() const = 0;
  /// Whether its packets are Ethernet frames.
  virtual bool tap() const = 0;
  virtual bool has_ipv6() const = 0;
  /// Brings it up. `mac` counts only for a tap.
  virtual void start(std::size_t mtu, const MacAddress& mac, Receiver receiver) = 0;
  /// An IPv4 address replaces the one before. Throws `std::system_error`.
  virtual void set_address(const Prefix& address) = 0;
  /// What cannot be written is lost.
  virtual void write(const Offload& offload, ByteView packet) = 0;

  std::function<void()> on_deleted = [] {};
};

/// A `%d` in the name takes the first free number. Throws `std::system_error`, which for
/// `operation_not_permitted` says what privilege it takes.
std::unique_ptr<NetDevice> open_tun_device(const asio::any_io_executor& executor,
                                           const std::string& name, bool tap);

}  // namespace warren::detail
