// A ceiling on ngtcp2's congestion window.
#pragma once

#include <algorithm>
#include <cmath>

#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// CUBIC's window after a loss (RFC 9438), as a ceiling over QUIC's own.
///
/// ngtcp2 0.12 multiplies its target by the time since the loss, so a second later its window grows
/// by half each round trip. That takes nearly all of a link that it shares with TCP.
class CubicCeiling {
 public:
  /// `window` is QUIC's own, just before the loss.
  void on_loss(Time now, std::size_t window, Duration rtt) {
    const double before = static_cast<double>(std::min(window, limit(now, rtt))) / segment;
    earlier_ = epoch_;
    // A loss below the last peak means that another flow has come, and it gets room sooner.
    const bool yielding = epoch_.start != never && before < epoch_.peak;
    epoch_ = {now, std::max(beta * before, 2.0), yielding ? before * (1 + beta) / 2 : before};
  }

  /// The packet was only late.
  void undo_loss() { epoch_ = earlier_; }
  void lift() { epoch_ = earlier_ = {}; }

  std::size_t limit(Time now, Duration rtt) const {
    if (epoch_.start == never) return SIZE_MAX;
    const double seconds = std::chrono::duration<double>(now - epoch_.start).count();
    const double from_peak = seconds - std::cbrt(std::max(epoch_.peak - epoch_.floor, 0.0) / scale);
    const double cubic =
        std::max(epoch_.peak, epoch_.floor) + scale * from_peak * from_peak * from_peak;
    const double round_trips = seconds / std::max(std::chrono::duration<double>(rtt).count(), 1e-6);
    const double like_reno = epoch_.floor + 3 * (1 - beta) / (1 + beta) * round_trips;
    return static_cast<std::size_t>(std::min(std::max(cubic, like_reno), 1e9) * segment);
  }

  static constexpr double beta = 0.7;

 private:
  static constexpr double scale = 0.4;
  static constexpr double segment = 1444;

  /// In segments.
  struct Epoch {
    Time start = never;
    double floor = 0;
    double peak = 0;
  };

  Epoch epoch_;
  Epoch earlier_;
};

}  // namespace warren::detail
