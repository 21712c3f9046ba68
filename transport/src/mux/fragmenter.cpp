#include "transport/src/mux/fragmenter.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

// The packet's number and whole size, and the piece's index and their count.
constexpr std::size_t piece_header_size = 6;
constexpr std::size_t piece_overhead = channel_header_size + piece_header_size + mask_nonce_size;
constexpr std::size_t max_pieces = 4;

std::size_t piece_start(std::size_t total, std::size_t index, std::size_t count) {
  return total * index / count;
}

}  // namespace

void Fragmenter::split(ByteView payload, std::size_t size, Random& random,
                       const std::function<void(ByteSpan)>& send) {
  const std::size_t room = size - piece_overhead;
  const std::size_t count = (payload.size() + room - 1) / room;
  const std::uint16_t number = next_number_++;
  for (std::size_t index = 0; index < count; ++index) {
    const std::size_t start = piece_start(payload.size(), index, count);
    const std::size_t length = piece_start(payload.size(), index + 1, count) - start;
    std::array<std::uint8_t, max_datagram_size> buffer{};
    const ByteSpan piece = ByteSpan(buffer).first(piece_overhead + length);
    std::uint8_t* header = piece.data() + channel_header_size;
    store(header, number);
    store(header + 2, static_cast<std::uint16_t>(payload.size()));
    store(header + 4, static_cast<std::uint8_t>(index));
    store(header + 5, static_cast<std::uint8_t>(count));
    std::ranges::copy(payload.subspan(start, length), header + piece_header_size);
    random.fill(piece.last(mask_nonce_size));
    send(piece);
  }
}

std::optional<ByteSpan> Fragmenter::join(ByteView piece, std::uint16_t source) {
  ByteReader reader(piece.subspan(channel_header_size));
  const auto number = static_cast<std::uint16_t>(reader.integer<std::uint16_t>() ^ source);
  const std::size_t total = reader.integer<std::uint16_t>();
  const std::size_t index = reader.integer<std::uint8_t>();
  const std::size_t count = reader.integer<std::uint8_t>();
  if (total == 0 || total > max_datagram_size || count > max_pieces || index >= count) {
    return std::nullopt;
  }
  const std::size_t start = piece_start(total, index, count);
  const ByteView bytes = reader.take(piece_start(total, index + 1, count) - start);
  if (!reader.ok()) return std::nullopt;

  partials_.resize(max_partials);
  Partial& partial = partials_[number % max_partials];
  if (partial.number != number || partial.payload.size() != total || partial.missing == 0) {
    partial.number = number;
    partial.missing = static_cast<std::uint8_t>((1U << count) - 1);
    partial.payload.resize(total);
  }
  std::ranges::copy(bytes, partial.payload.data() + start);
  partial.missing &= static_cast<std::uint8_t>(~(1U << index));
  if (partial.missing != 0) return std::nullopt;
  return partial.payload;
}

}  // namespace warren::detail
