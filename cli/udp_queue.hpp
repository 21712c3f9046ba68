// The UDP packets that wait to go to one peer process.
#pragma once

#include <algorithm>
#include <chrono>
#include <deque>

#include "cli/udp_wire.hpp"

namespace warren::cli {

class UdpQueue {
 public:
  using TimePoint = std::chrono::steady_clock::time_point;

  static constexpr std::size_t max_bytes = 1 << 20;
  static constexpr std::size_t max_packets = 4096;
  /// A late packet is of no use to a game, and delays those behind it.
  static constexpr std::chrono::milliseconds max_congestion_wait{500};
  /// As long as a resolver waits for its answer.
  static constexpr std::chrono::seconds max_connect_wait{5};

  bool empty() const { return packets_.empty(); }
  /// Whether one is still worth connecting for.
  bool has_fresh(TimePoint now) const {
    return !empty() && now - packets_.back().time < max_connect_wait;
  }

  /// Drops the oldest to make room.
  void push(UdpPacket packet, TimePoint now) {
    bytes_ += packet.data.size();
    packets_.push_back({std::move(packet), now});
    while (bytes_ > max_bytes || packets_.size() > max_packets) pop();
  }

  /// There must be one.
  UdpPacket pop() {
    UdpPacket packet = std::move(packets_.front().packet);
    packets_.pop_front();
    bytes_ -= packet.data.size();
    return packet;
  }

  void drop_stale(TimePoint connected, TimePoint now) {
    const auto stale = [&](TimePoint time) {
      return now - time > max_connect_wait || now - std::max(time, connected) > max_congestion_wait;
    };
    while (!empty() && stale(packets_.front().time)) pop();
  }

 private:
  struct Queued {
    UdpPacket packet;
    TimePoint time;
  };

  std::deque<Queued> packets_;
  std::size_t bytes_ = 0;
};

}  // namespace warren::cli
