#pragma once

#include <chrono>
#include <cstdint>
#include <string>

namespace warren {

/// How packets travel to a peer at one moment. Streams outlive any path.
struct Path {
  enum class Kind : std::uint8_t { direct, relayed };

  Kind kind = Kind::relayed;
  std::chrono::nanoseconds rtt{};
  /// Where this node sends them, as `HOST:PORT`: the peer, or the relay.
  std::string address;
  /// This node's own leg is TCP, because one of its ends cannot use UDP.
  bool tcp = false;
};

}  // namespace warren
