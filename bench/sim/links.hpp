// One stream over one slow, long or lossy link.
#pragma once

#include <warren/sim.hpp>

namespace warren::bench {

struct LinkPlan {
  double mbit = 100;
  double rtt_ms = 100;
  /// In each direction.
  double loss = 0;
  /// In each direction; it reorders packets.
  double jitter_ms = 0;
  /// The bottleneck's buffer. Zero means one round trip, and 20 ms at least.
  double queue_ms = 0;
  int seconds = 15;
  bool relayed = false;
  std::uint64_t seed = 1;
};

struct LinkReport {
  /// What the reader got in each second, as a share of the link's bits.
  std::vector<double> shares;
  /// Of a small stream's echoes beside the bulk one, in the second half of the run.
  double median_echo_ms = 0;
  /// Why the stream ended early, if it did.
  std::error_code error;

  double mean_share(std::size_t from_second = 0) const;
};

LinkReport run_link(const LinkPlan& plan);

}  // namespace warren::bench
