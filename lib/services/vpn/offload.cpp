#include "lib/services/vpn/offload.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

constexpr std::uint8_t tcp_protocol = 6;
// Offsets in a TCP header, and its flags.
constexpr std::size_t tcp_sequence = 4;
constexpr std::size_t tcp_flags = 13;
constexpr std::size_t tcp_checksum = 16;
constexpr std::uint8_t tcp_fin = 0x01;
constexpr std::uint8_t tcp_push = 0x08;
constexpr std::uint8_t tcp_ack = 0x10;
constexpr std::uint8_t tcp_window_reduced = 0x80;
constexpr std::size_t max_joined_segments = 64;

std::uint32_t big16(ByteView bytes, std::size_t at) {
  return static_cast<std::uint32_t>(bytes[at] << 8 | bytes[at + 1]);
}

std::uint32_t big32(ByteView bytes, std::size_t at) {
  return big16(bytes, at) << 16 | big16(bytes, at + 2);
}

void put_big16(ByteSpan bytes, std::size_t at, std::size_t value) {
  bytes[at] = static_cast<std::uint8_t>(value >> 8);
  bytes[at + 1] = static_cast<std::uint8_t>(value);
}

/// RFC 1071's sum, not yet inverted.
std::uint16_t internet_sum(ByteView bytes, std::uint64_t sum = 0) {
  for (std::size_t at = 0; at + 1 < bytes.size(); at += 2) sum += big16(bytes, at);
  if (bytes.size() % 2 != 0) sum += std::uint64_t{bytes.back()} << 8;
  while (sum > UINT16_MAX) sum = (sum & UINT16_MAX) + (sum >> 16);
  return static_cast<std::uint16_t>(sum);
}

/// Makes the IP header say how long the packet is now.
void restate_length(ByteSpan packet, const PacketLayout& layout) {
  if (layout.v6) {
    put_big16(packet, layout.ip + 4, packet.size() - layout.transport);
    return;
  }
  put_big16(packet, layout.ip + 2, packet.size() - layout.ip);
  put_big16(packet, layout.ip + 10, 0);
  put_big16(packet, layout.ip + 10,
            ~std::size_t{internet_sum(packet.subspan(layout.ip, layout.transport - layout.ip))});
}

}  // namespace

std::optional<PacketLayout> PacketLayout::of(ByteView packet, bool ethernet) {
  PacketLayout layout;
  if (ethernet) {
    std::size_t type = 12;
    while (type + 2 <= packet.size() &&
           (big16(packet, type) == 0x8100 || big16(packet, type) == 0x88a8)) {
      type += 4;
    }
    layout.ip = type + 2;
    if (layout.ip > packet.size() ||
        (big16(packet, type) != 0x0800 && big16(packet, type) != 0x86dd))
      return std::nullopt;
  }
  const ByteView ip = packet.subspan(layout.ip);
  layout.v6 = ip.size() >= 40 && ip[0] >> 4 == 6;
  if (layout.v6) {
    if (big16(ip, 4) + 40 != ip.size()) return std::nullopt;
    std::copy_n(ip.begin() + 8, 16, layout.source.bytes.begin());
    std::copy_n(ip.begin() + 24, 16, layout.destination.bytes.begin());
    // Such an address would pass for its owner's IPv4 one.
    if (layout.source.is_v4() || layout.destination.is_v4()) return std::nullopt;
    layout.protocol = ip[6];
    layout.transport = layout.ip + 40;
  } else {
    if (ip.size() < 20 || ip[0] >> 4 != 4 || (ip[0] & 15) < 5 || big16(ip, 2) != ip.size())
      return std::nullopt;
    layout.source = Address::v4(big32(ip, 12));
    layout.destination = Address::v4(big32(ip, 16));
    layout.protocol = (big16(ip, 6) & 0x3fff) == 0 ? ip[9] : 0;
    layout.transport = layout.ip + 4 * (ip[0] & 15U);
    if (layout.transport > packet.size()) return std::nullopt;
  }
  if (layout.protocol == tcp_protocol && layout.transport + 20 <= packet.size()) {
    const std::size_t header = 4 * (packet[layout.transport + 12] >> 4);
    if (header >= 20 && layout.transport + header <= packet.size())
      layout.payload = layout.transport + header;
  }
  return layout;
}

void split_offloaded(const Offload& offload, ByteSpan packet, bool ethernet,
                     const std::function<void(ByteView, ByteView, bool)>& emit) {
  const bool unsummed = (offload.flags & Offload::needs_checksum) != 0;
  const std::optional<PacketLayout> layout = PacketLayout::of(packet, ethernet);
  if (!unsummed || !layout || !layout->is_tcp() || layout->transport != offload.checksum_start) {
    const std::size_t field = std::size_t{offload.checksum_start} + offload.checksum_offset;
    if (offload.segmentation != 0 || (unsummed && field + 2 > packet.size())) return;
    if (unsummed) {
      const std::uint16_t sum = internet_sum(packet.subspan(offload.checksum_start));
      // To UDP a zero means that there is none.
      put_big16(packet, field, sum == UINT16_MAX ? sum : ~std::size_t{sum});
    }
    emit(packet, {}, false);
    return;
  }
  if (offload.segmentation == 0 || offload.segment_size == 0) {
    emit(packet, {}, true);
    return;
  }
  const ByteSpan header = packet.first(layout->payload);
  const ByteView payload = packet.subspan(layout->payload);
  const std::size_t tcp = layout->transport;
  const std::size_t first_sequence = big32(header, tcp + tcp_sequence);
  const std::uint8_t flags = header[tcp + tcp_flags];
  for (std::size_t at = 0; at < payload.size(); at += offload.segment_size) {
    const std::size_t size = std::min<std::size_t>(offload.segment_size, payload.size() - at);
    put_big16(header, tcp + tcp_sequence, (first_sequence + at) >> 16);
    put_big16(header, tcp + tcp_sequence + 2, first_sequence + at);
    const int first_only = at > 0 ? tcp_window_reduced : 0;
    const int last_only = at + size < payload.size() ? tcp_fin | tcp_push : 0;
    header[tcp + tcp_flags] = static_cast<std::uint8_t>(flags & ~(first_only | last_only));
    if (at > 0 && !layout->v6) put_big16(header, layout->ip + 4, big16(header, layout->ip + 4) + 1);
    restate_length(packet.first(header.size() + size), *layout);
    emit(header, payload.subspan(at, size), true);
  }
}

void Coalescer::add(ByteView segment, const PacketLayout& layout) {
  const ByteView payload = segment.subspan(layout.payload);
  const std::uint8_t flags = segment[layout.transport + tcp_flags];
  if (continues(segment, layout)) {
    packet_.insert(packet_.end(), payload.begin(), payload.end());
    packet_[layout.transport + tcp_flags] = flags;
  } else {
    flush();
    packet_.assign(segment.begin(), segment.end());
    layout_ = layout;
    segment_size_ = payload.size();
  }
  ++segments_;
  if (flags != tcp_ack || payload.empty() || payload.size() < segment_size_) flush();
}

void Coalescer::flush() {
  if (segments_ == 0) return;
  restate_length(packet_, layout_);
  // The field holds the pseudo-header's sum, as it does in a packet that the kernel has yet to sum.
  const std::size_t address_size = layout_.v6 ? 16 : 4;
  const ByteView addresses =
      ByteView(packet_).subspan(layout_.ip + (layout_.v6 ? 8 : 12), 2 * address_size);
  put_big16(packet_, layout_.transport + tcp_checksum,
            internet_sum(addresses, tcp_protocol + packet_.size() - layout_.transport));
  Offload offload{.flags = Offload::needs_checksum,
                  .checksum_start = static_cast<std::uint16_t>(layout_.transport),
                  .checksum_offset = tcp_checksum};
  if (std::exchange(segments_, 0) > 1) {
    offload.segmentation = layout_.v6 ? Offload::tcp_v6 : Offload::tcp_v4;
    offload.header_size = static_cast<std::uint16_t>(layout_.payload);
    offload.segment_size = static_cast<std::uint16_t>(segment_size_);
  }
  device_.write(offload, packet_);
}

bool Coalescer::continues(ByteView segment, const PacketLayout& layout) const {
  const std::size_t size = segment.size() - layout.payload;
  const std::size_t tcp = layout.transport;
  if (segments_ == 0 || segments_ == max_joined_segments || layout.ip != layout_.ip ||
      tcp != layout_.transport || layout.payload != layout_.payload || size == 0 ||
      size > segment_size_ || packet_.size() + size > UINT16_MAX ||
      (segment[tcp + tcp_flags] & ~tcp_push) != tcp_ack) {
    return false;
  }
  const auto same = [&](std::size_t from, std::size_t to) {
    return std::equal(segment.begin() + from, segment.begin() + to, packet_.begin() + from);
  };
  // All but lengths, checksums, IPv4's number, the sequence and the flags.
  const std::size_t ip = layout.ip;
  const bool same_ip = layout.v6 ? same(0, ip + 4) && same(ip + 6, tcp)
                                 : same(0, ip + 2) && same(ip + 6, ip + 10) && same(ip + 12, tcp);
  const auto next = static_cast<std::uint32_t>(big32(packet_, tcp + tcp_sequence) + packet_.size() -
                                               layout.payload);
  return same_ip && same(tcp, tcp + tcp_sequence) && big32(segment, tcp + tcp_sequence) == next &&
         same(tcp + 8, tcp + tcp_flags) && same(tcp + 14, tcp + tcp_checksum) &&
         same(tcp + 18, layout.payload);
}

}  // namespace warren::detail
