// A limit on a rate, with room for a burst.
#pragma once

#include <algorithm>

#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// Starts full, and never holds less than nothing.
template <std::int64_t PerSecond, std::int64_t Burst>
class TokenBucket {
 public:
  static constexpr std::size_t per_second = PerSecond;
  static constexpr std::size_t burst = Burst;

  /// From when on it holds that much.
  Time holds_at(std::size_t amount) const { return empty_at_ + time_for(amount); }
  bool holds(std::size_t amount, Time now) const { return holds_at(amount) <= now; }
  void take(std::size_t amount, Time now) {
    empty_at_ = std::min(now, std::max(empty_at_, now - time_for(burst)) + time_for(amount));
  }

 private:
  static Duration time_for(std::size_t amount) {
    return Duration(1s) * static_cast<std::int64_t>(amount) / PerSecond;
  }

  Time empty_at_ = Time::min();
};

}  // namespace warren::detail
