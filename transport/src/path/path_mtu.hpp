// Path MTU discovery with padded probes.
#pragma once

#include "transport/src/mux/packet.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// The largest datagram that one direction of a path carries, found with padded pings alone: ICMP
/// is often filtered, and easily forged.
class PathMtu {
 public:
  /// Ethernet under IPv6; the same inside a tunnel; the IPv6 minimum; a step between; the IPv4
  /// minimum, which is never doubted.
  static constexpr std::array<std::size_t, 5> steps = {max_datagram_size, 1372, safe_datagram_size,
                                                       872, 548};

  std::size_t get() const { return size_; }
  /// Large pings go unanswered while small ones pass.
  bool in_doubt() const { return misses_ > 0; }

  void sent(std::size_t bytes) {
    if (bytes > steps.back()) large_bytes_ += bytes;
  }
  /// Whether enough has been sent that a first look for a larger size pays.
  bool wants_first_look() const { return next_look_ == Time{} && large_bytes_ > worth_a_look; }

  /// Begins a round of pings, and returns the sizes to send beside the small one.
  /// `answered` says whether the small ping of the round before came back.
  std::vector<std::size_t> next_round(Time now, bool answered);
  void on_pong(std::size_t size);

 private:
  static constexpr std::size_t worth_a_look = 8 << 10;

  std::size_t size_ = safe_datagram_size;
  std::size_t large_bytes_ = 0;
  bool awaited_ = false;
  int misses_ = 0;
  std::size_t largest_heard_ = 0;
  Time next_look_{};
  Duration look_pause_ = 500ms;
};

}  // namespace warren::detail
