// Estimates of the overlay's size and time. Medians, so that liars must be many.
#pragma once

#include <optional>

#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// The mean share of the ID space between two neighbouring routers: one over their number.
class Density {
 public:
  /// Below 64 routers, a neighbourhood is a good part of the whole.
  static constexpr double widest_spacing = 1.0 / 64;

  /// The spacing around `point`. Each point has one vote, so a crowd around one ID misleads nobody.
  void observe(std::uint64_t point, double sample);
  /// The same, in place of all samples so far.
  void start_over(std::uint64_t point, double sample);
  /// None while the overlay seems too small for the question to matter.
  std::optional<double> spacing() const { return spacing_; }
  std::size_t samples() const { return samples_.size(); }

 private:
  std::vector<std::pair<std::uint64_t, double>> samples_;
  std::optional<double> spacing_;
};

/// The time of day that most routers report. It only says where distant homes are, so a node whose
/// own clock is wrong still finds them and is found.
class OverlayClock {
 public:
  void observe(std::uint64_t prefix, std::uint64_t reported_seconds, Time now);
  std::int64_t seconds(std::chrono::seconds own, Time now) const;

 private:
  /// For each region of the ID space, the last clock heard from it, less this node's monotonic one.
  std::vector<std::pair<std::uint64_t, std::int64_t>> offsets_;
};

}  // namespace warren::detail
