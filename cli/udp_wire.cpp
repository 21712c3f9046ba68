#include "cli/udp_wire.hpp"

#include <algorithm>

#include "crypto/src/bytes.hpp"

namespace warren::cli {
namespace {

std::string encode_fields(auto... integers) {
  std::string bytes;
  (bytes.append(detail::text_of(detail::encode(integers))), ...);
  return bytes;
}

}  // namespace

std::optional<UdpHello> UdpHello::decode(std::string_view bytes) {
  detail::ByteReader reader(detail::bytes_of(bytes));
  const UdpHello hello{reader.integer<std::uint8_t>(), reader.integer<TunnelId>()};
  if (!reader.ok() || hello.version == 0) return std::nullopt;
  return hello;
}

std::string UdpHello::encode() const { return encode_fields(version, tunnel); }

std::optional<UdpFrame> UdpFrame::decode(std::string_view bytes) {
  detail::ByteReader reader(detail::bytes_of(bytes));
  const UdpFrame frame{static_cast<Kind>(reader.integer<std::uint8_t>()), reader.integer<FlowId>(),
                       reader.integer<std::uint16_t>()};
  if (!reader.ok() || frame.length > max_udp_payload) return std::nullopt;
  return frame;
}

std::string UdpFrame::encode() const {
  return encode_fields(static_cast<std::uint8_t>(kind), flow, length);
}

std::optional<UdpFragment> UdpFragment::decode(std::string_view bytes) {
  detail::ByteReader reader(detail::bytes_of(bytes));
  const UdpFragment fragment{reader.integer<TunnelId>(),      reader.integer<FlowId>(),
                             reader.integer<std::uint32_t>(), reader.integer<std::uint8_t>(),
                             reader.integer<std::uint8_t>(),  detail::text_of(reader.rest())};
  if (!reader.ok() || fragment.index >= fragment.count || fragment.count > max_count ||
      fragment.data.size() > max_data)
    return std::nullopt;
  return fragment;
}

std::vector<std::string> UdpFragment::split(TunnelId tunnel, std::uint32_t serial,
                                            const UdpPacket& packet) {
  const std::string_view data = packet.data;
  if (data.size() > max_count * max_data) return {};
  const auto count = static_cast<std::uint8_t>(data.empty() ? 1 : 1 + (data.size() - 1) / max_data);
  std::vector<std::string> datagrams;
  datagrams.reserve(count);
  for (std::uint8_t index = 0; index < count; ++index) {
    datagrams.push_back(encode_fields(tunnel, packet.flow, serial, index, count));
    datagrams.back() += data.substr(index * max_data, max_data);
  }
  return datagrams;
}

std::optional<UdpPacket> UdpReassembler::add(const UdpFragment& fragment) {
  if (fragment.count == 1) return UdpPacket{fragment.flow, std::string(fragment.data)};
  auto found = std::ranges::find_if(unfinished_, [&](const Unfinished& one) {
    return one.serial == fragment.serial && one.flow == fragment.flow &&
           one.parts.size() == fragment.count;
  });
  if (found == unfinished_.end()) {
    if (unfinished_.size() == max_unfinished) unfinished_.pop_front();
    unfinished_.push_back({fragment.flow, fragment.serial, {}});
    found = std::prev(unfinished_.end());
    found->parts.resize(fragment.count);
  }
  found->parts[fragment.index] = fragment.data;

  UdpPacket packet{fragment.flow, {}};
  for (const std::optional<std::string>& part : found->parts) {
    if (!part) return std::nullopt;
    packet.data += *part;
  }
  unfinished_.erase(found);
  return packet;
}

}  // namespace warren::cli
