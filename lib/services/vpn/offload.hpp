// TCP segmentation and coalescing for the tunnel.
#pragma once

#include "lib/src/platform/net_device.hpp"

// The device hands over, and takes, up to 64 KiB of one TCP flow at once. Between members they
// travel as single segments, whose checksums nobody computes: the session's cipher covers them.
namespace warren::detail {

/// Where the parts of an IP packet are.
struct PacketLayout {
  /// None unless it is IP, and as long as it says.
  static std::optional<PacketLayout> of(ByteView packet, bool ethernet);

  bool is_tcp() const { return payload != 0; }

  Address source;
  Address destination;
  bool v6 = false;
  /// 0 for a fragment.
  std::uint8_t protocol = 0;
  std::size_t ip = 0;
  std::size_t transport = 0;
  /// After the TCP header; 0 for other protocols.
  std::size_t payload = 0;
};

/// Calls `emit` for each packet that `packet` stands for, in two parts. Changes `packet`.
/// `unsummed` marks a TCP segment whose checksum is left for `Coalescer`.
void split_offloaded(const Offload& offload, ByteSpan packet, bool ethernet,
                     const std::function<void(ByteView head, ByteView rest, bool unsummed)>& emit);

/// Joins consecutive segments of one flow, and writes them to the device.
class Coalescer {
 public:
  explicit Coalescer(NetDevice& device) : device_(device) {}

  /// Takes a segment that was emitted as `unsummed`.
  void add(ByteView segment, const PacketLayout& layout);
  void flush();

 private:
  bool continues(ByteView segment, const PacketLayout& layout) const;

  NetDevice& device_;
  Bytes packet_;
  PacketLayout layout_;
  std::size_t segment_size_ = 0;
  std::size_t segments_ = 0;
};

}  // namespace warren::detail
