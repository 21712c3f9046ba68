// Lets each message through once, in bounded memory.
#pragma once

#include "lib/services/pubsub/message.hpp"
#include "lib/src/core/lru_map.hpp"
#include "transport/src/mux/replay_window.hpp"

namespace warren::detail::gossip {

/// Keeps a window of sequence numbers for each origin. The times in messages cover what that
/// cannot: messages from long before this subscription, and origins that had to be forgotten.
class ReplayFilter {
 public:
  using Seconds = std::chrono::seconds;

  static constexpr std::size_t max_origins = 16384;
  static constexpr std::size_t window_size = 4096;
  static constexpr Seconds max_age = std::chrono::hours(1);

  bool knows(const Origin& origin) const { return origins_.find(origin) != nullptr; }
  bool seen(const MessageId& id) const;
  /// For an authentic message. `clock` counts from 1970, as `time` does.
  bool accept(const MessageId& id, Seconds time, Seconds clock);

 private:
  struct History {
    ReplayWindow<window_size> window;
    /// What `floor_` was when this entry was made.
    Seconds floor = Seconds::min();
    Seconds newest = Seconds::min();
    Seconds heard{};
  };

  LruMap<Origin, History> origins_{max_origins};
  /// A message up to this time may be one of a forgotten origin.
  Seconds floor_ = Seconds::min();
};

}  // namespace warren::detail::gossip
