#include "beat.hpp"

namespace warren::detail {
namespace {

constexpr std::size_t beat_prefix_size = channel_header_size + 4;
constexpr std::size_t beat_size = beat_prefix_size + 2 + tag_size;
constexpr std::size_t max_beat_padding = 16;

std::uint64_t beat_nonce(std::uint32_t counter, bool answer) {
  return std::uint64_t{counter} << 1 | (answer ? 1 : 0);
}

}  // namespace

Key Beat::key(const Key& pair_key, Channel home_channel, Channel client_channel) {
  return derive("warren beat", {pair_key, encode(home_channel), encode(client_channel)});
}

std::optional<Beat> Beat::open(const Key& key, bool answer, ByteSpan packet) {
  if (kind_of(packet) != Kind::beat || packet.size() < beat_size) return std::nullopt;
  const auto counter = load<std::uint32_t>(packet.data() + channel_header_size);
  const auto plain =
      open_counted(key, beat_nonce(counter, answer), packet.subspan(beat_prefix_size));
  if (!plain) return std::nullopt;
  return Beat{counter, load<std::uint16_t>(plain->data())};
}

void Beat::send(Wire& wire, const Route& route, Channel channel, const Key& key,
                bool answer) const {
  std::array<std::uint8_t, beat_size + max_beat_padding> buffer{};
  const ByteSpan packet =
      ByteSpan(buffer).first(beat_size + wire.runtime().random().below(max_beat_padding));
  write_channel_header(packet, Kind::beat, channel);
  store(packet.data() + channel_header_size, counter);
  store(packet.data() + beat_prefix_size, value);
  seal_counted(key, beat_nonce(counter, answer), packet.subspan(beat_prefix_size));
  wire.send(route, packet);
}

}  // namespace warren::detail
