#include "nat/src/home/keepalive.hpp"

namespace warren::detail {
namespace {

constexpr std::size_t keepalive_prefix_size = channel_header_size + 4;
constexpr std::size_t keepalive_size = keepalive_prefix_size + 2 + tag_size;
constexpr std::size_t max_keepalive_padding = 16;

std::uint64_t keepalive_nonce(std::uint32_t counter, bool answer) {
  return std::uint64_t{counter} << 1 | (answer ? 1 : 0);
}

}  // namespace

Key Keepalive::key(const Key& pair_key, Channel home_channel, Channel client_channel) {
  return derive("warren beat", {pair_key, encode(home_channel), encode(client_channel)});
}

std::optional<Keepalive> Keepalive::open(const Key& key, bool answer, ByteSpan packet) {
  if (kind_of(packet) != Kind::keepalive || packet.size() < keepalive_size) return std::nullopt;
  const auto counter = load<std::uint32_t>(packet.data() + channel_header_size);
  const auto plain =
      open_counted(key, keepalive_nonce(counter, answer), packet.subspan(keepalive_prefix_size));
  if (!plain) return std::nullopt;
  return Keepalive{counter, load<std::uint16_t>(plain->data())};
}

void Keepalive::send(PacketMux& mux, const Route& route, Channel channel, const Key& key,
                     bool answer) const {
  std::array<std::uint8_t, keepalive_size + max_keepalive_padding> buffer{};
  const ByteSpan packet =
      ByteSpan(buffer).first(keepalive_size + mux.runtime().random().below(max_keepalive_padding));
  write_channel_header(packet, Kind::keepalive, channel);
  store(packet.data() + channel_header_size, counter);
  store(packet.data() + keepalive_prefix_size, value);
  seal_counted(key, keepalive_nonce(counter, answer), packet.subspan(keepalive_prefix_size));
  mux.send(route, packet);
}

}  // namespace warren::detail
