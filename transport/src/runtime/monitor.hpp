// A node's counters and its log.
#pragma once

#include <array>
#include <string>

#include <warren/log.hpp>

#include "crypto/src/text.hpp"

namespace warren::detail {

/// Why a packet or a request went no further.
enum class Drop : std::uint8_t {
  malformed,
  unknown_channel,
  unauthentic,
  replayed,
  not_allowed,
  limit_reached,
  relay_rate,
  queue_full,
};
inline constexpr std::array drop_names = {"malformed",  "unknown_channel", "unauthentic",
                                          "replayed",   "not_allowed",     "limit_reached",
                                          "relay_rate", "queue_full"};

/// What a node counts and says of its work.
struct Monitor {
  void drop(Drop cause) { ++drops[static_cast<std::size_t>(cause)]; }

  /// Each part is text, or has `to_string`.
  template <class... Parts>
  void say(LogLevel level, const Parts&... parts) const {
    if (log) log(level, printable((spell(parts) + ...)));
  }

  Log log;
  std::uint64_t packets_sent = 0;
  std::uint64_t packets_received = 0;
  std::uint64_t bytes_sent = 0;
  std::uint64_t bytes_received = 0;
  std::uint64_t bytes_relayed = 0;
  std::array<std::uint64_t, drop_names.size()> drops{};

 private:
  template <class Part>
  static std::string spell(const Part& part) {
    if constexpr (requires { part.to_string(); }) {
      return part.to_string();
    } else {
      return part;
    }
  }
};

}  // namespace warren::detail
