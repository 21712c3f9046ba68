// Spreads a session's packets over time. ngtcp2 0.12 and 1.x have different BBRs with different
// faults, so each has a pacer of its own.
#pragma once

#include <optional>

#include "transport/src/quic/ngtcp2_names.hpp"

namespace warren::detail {

class Pacer {
 public:
  /// How many bytes to send at once: a millisecond's worth.
  static std::size_t burst(const ngtcp2_conn_info& info);
  /// `size` is what a burst added to the bytes in flight, and `info` is from after it.
  void on_sent(ngtcp2_conn* connection, const ngtcp2_conn_info& info, std::size_t size,
               ngtcp2_tstamp now);
  /// When to write again, if not now.
  std::optional<ngtcp2_tstamp> wait_until(ngtcp2_tstamp now) const;
  /// The new path, whose round trip is `rtt`, may carry far more than BBR believes.
  void on_path_changed(const ngtcp2_conn_info& info, ngtcp2_duration rtt, ngtcp2_tstamp now);

 private:
  void advance(ngtcp2_duration wait, ngtcp2_tstamp now);

  ngtcp2_tstamp next_departure_ = 0;

#if NGTCP2_VERSION_NUM < 0x010000
  /// ngtcp2 has no call to start BBR again, and its probes add a quarter in eight round trips.
  /// Unpaced, it sends its window, which is twice its estimate: so that doubles with each round.
  struct Search {
    ngtcp2_tstamp round_ends = 0;
    std::uint64_t rate = 0;
    int rounds_without_growth = 0;
  };

  bool searching(const ngtcp2_conn_info& info, ngtcp2_tstamp now);

  std::optional<Search> search_;
#endif
};

}  // namespace warren::detail
