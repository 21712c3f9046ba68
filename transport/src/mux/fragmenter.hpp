// Fragmentation and reassembly for paths with a small MTU.
#pragma once

#include <functional>

#include "transport/src/mux/packet.hpp"

namespace warren::detail {

/// Cuts packets for a path that cannot carry them whole, and joins the peer's. Pieces are not
/// authenticated: QUIC rejects a packet that was joined wrongly.
class Fragmenter {
 public:
  /// Calls `send` with each piece, of at most `size` bytes and with room for a channel header.
  void split(ByteView payload, std::size_t size, Random& random,
             const std::function<void(ByteSpan)>& send);
  /// The whole payload once `piece` completes it; valid until the next call. `source` keeps
  /// several senders apart.
  std::optional<ByteSpan> join(ByteView piece, std::uint16_t source = 0);

 private:
  struct Partial {
    std::uint16_t number = 0;
    std::uint8_t missing = 0;
    Bytes payload;
  };
  /// Enough for the reordering of a few milliseconds.
  static constexpr std::size_t max_partials = 32;

  std::uint16_t next_number_ = 0;
  std::vector<Partial> partials_;
};

}  // namespace warren::detail
