// How much a peer may send on one stream ahead of its reader.
#pragma once

#include <algorithm>

#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// Grows with what the reader takes in a round trip, so a stream that is not read stays small.
///
/// ngtcp2's own tuning announces a window by halves, and stops growing once losses hold up reading.
class ReceiveWindow {
 public:
  /// Small, since a thousand streams may be open.
  static constexpr std::size_t first = 256 << 10;

  std::size_t size() const { return size_; }
  void grow(std::size_t more) { size_ += more; }

  /// Returns the size that this round's reading calls for, which may be less than it has.
  std::size_t on_read(std::size_t bytes, Time now, Duration rtt) {
    if (now > round_ends_) {
      round_ends_ = now + std::max(rtt, shortest_round);
      read_in_round_ = 0;
    }
    read_in_round_ += bytes;
    return std::max(rounds * read_in_round_, std::min(early_rounds * read_in_round_, early_size));
  }

 private:
  /// A lost packet holds up the reader for a round trip, and one that is lost again for more.
  static constexpr std::size_t rounds = 6;
  /// At first the sender also doubles its rate in each of those.
  static constexpr std::size_t early_rounds = 16;
  static constexpr std::size_t early_size = 8 << 20;
  /// Either end may be busy for this long.
  static constexpr Duration shortest_round = 2ms;

  std::size_t size_ = first;
  Time round_ends_;
  std::size_t read_in_round_ = 0;
};

}  // namespace warren::detail
