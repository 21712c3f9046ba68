#include "gro.hpp"

#include <netinet/ip.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <sys/uio.h>

#include <algorithm>
#include <cstring>
#include <vector>

namespace warren::perf {
namespace {

using detail::Offload;

// VIRTIO_NET_HDR_GSO_UDP_L4
constexpr std::uint8_t udp_segmentation = 5;
// That many full packets fit in one of 64 KiB.
constexpr std::size_t longest_run = 43;

template <class Header>
Header header_at(const detail::Bytes& packet, std::size_t offset) {
  Header header{};
  if (packet.size() >= offset + sizeof header)
    std::memcpy(&header, packet.data() + offset, sizeof header);
  return header;
}

iphdr ip_of(const detail::Bytes& packet) { return header_at<iphdr>(packet, 0); }
tcphdr tcp_of(const detail::Bytes& packet) { return header_at<tcphdr>(packet, sizeof(iphdr)); }

/// Where the payload starts. For a packet that cannot be joined, that is its end.
std::size_t payload_offset(const detail::Bytes& packet) {
  const iphdr ip = ip_of(packet);
  if (ip.version != 4 || ip.ihl != 5 || (ntohs(ip.frag_off) & ~IP_DF) != 0) return packet.size();
  if (ip.protocol == IPPROTO_UDP) return sizeof ip + sizeof(udphdr);
  const tcphdr tcp = tcp_of(packet);
  if (ip.protocol != IPPROTO_TCP || (tcp.th_flags & ~TH_PUSH) != TH_ACK) return packet.size();
  return sizeof ip + (std::size_t{4} * tcp.th_off);
}

bool continues(const detail::Bytes& last, const detail::Bytes& next) {
  const std::size_t offset = payload_offset(last);
  if (offset >= next.size() || next.size() > last.size() || payload_offset(next) != offset)
    return false;
  const auto same = [&](std::size_t from, std::size_t to) {
    return std::equal(&last[from], &last[to], &next[from]);
  };
  const iphdr ip = ip_of(last);
  const std::size_t after_ports = sizeof ip + (2 * sizeof(in_port_t));
  if (ip.protocol != ip_of(next).protocol || ip.tos != ip_of(next).tos ||
      !same(offsetof(iphdr, saddr), after_ports))
    return false;
  if (ip.protocol == IPPROTO_UDP) return true;
  const tcphdr before = tcp_of(last);
  const tcphdr after = tcp_of(next);
  return ntohl(after.th_seq) - ntohl(before.th_seq) == last.size() - offset &&
         after.th_ack == before.th_ack && after.th_win == before.th_win &&
         same(sizeof ip + sizeof before, offset);
}

/// The Internet checksum's sum, not yet complemented.
std::uint16_t ones_sum(std::span<const std::uint8_t> bytes, std::size_t sum = 0) {
  for (std::size_t at = 0; at < bytes.size(); at += 2) sum += (bytes[at] << 8) | bytes[at + 1];
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
  return static_cast<std::uint16_t>(sum);
}

/// Makes the first packet's headers those of a run of `size` bytes.
Offload stretch(detail::Bytes& headers, std::size_t size, std::size_t segment) {
  const auto put = [&](std::size_t at, std::size_t value) {
    headers[at] = static_cast<std::uint8_t>(value >> 8);
    headers[at + 1] = static_cast<std::uint8_t>(value);
  };
  const iphdr ip = ip_of(headers);
  const bool is_tcp = ip.protocol == IPPROTO_TCP;
  const std::size_t checksum = is_tcp ? offsetof(tcphdr, th_sum) : offsetof(udphdr, uh_sum);
  put(offsetof(iphdr, tot_len), size);
  put(offsetof(iphdr, check), 0);
  put(offsetof(iphdr, check), ones_sum(std::span(headers).first(sizeof ip)) ^ 0xffff);
  if (!is_tcp) put(sizeof ip + offsetof(udphdr, uh_ulen), size - sizeof ip);
  const auto addresses = std::span(headers).subspan(offsetof(iphdr, saddr), 2 * sizeof ip.saddr);
  put(sizeof ip + checksum, ones_sum(addresses, ip.protocol + size - sizeof ip));
  return {.flags = Offload::needs_checksum,
          .segmentation = is_tcp ? Offload::tcp_v4 : udp_segmentation,
          .header_size = static_cast<std::uint16_t>(headers.size()),
          .segment_size = static_cast<std::uint16_t>(segment),
          .checksum_start = sizeof ip,
          .checksum_offset = static_cast<std::uint16_t>(checksum)};
}

bool write_run(int device, std::span<detail::Bytes> run) {
  const std::size_t offset = run.size() > 1 ? payload_offset(run[0]) : 0;
  detail::Bytes headers(run[0].data(), run[0].data() + offset);
  Offload offload;
  std::vector<iovec> parts = {{&offload, sizeof offload}, {headers.data(), offset}};
  std::size_t size = offset;
  for (detail::Bytes& packet : run) {
    parts.push_back({packet.data() + offset, packet.size() - offset});
    size += packet.size() - offset;
  }
  if (run.size() > 1) offload = stretch(headers, size, run[0].size() - offset);
  return writev(device, parts.data(), static_cast<int>(parts.size())) > 0;
}

}  // namespace

void write_coalesced(int device, std::span<detail::Bytes> packets) {
  while (!packets.empty()) {
    std::size_t count = 1;
    while (count < std::min(packets.size(), longest_run) &&
           packets[count - 1].size() == packets[0].size() &&
           continues(packets[count - 1], packets[count]))
      ++count;
    // Linux before 6.2 takes no runs of UDP.
    if (!write_run(device, packets.first(count)) && count > 1) {
      for (std::size_t at = 0; at < count; ++at) write_run(device, packets.subspan(at, 1));
    }
    packets = packets.subspan(count);
  }
}

}  // namespace warren::perf
