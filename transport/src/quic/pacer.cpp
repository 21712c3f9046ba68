// Rates are in bytes a nanosecond.
#include "transport/src/quic/pacer.hpp"

#include <cmath>

#include "transport/src/runtime/runtime.hpp"

namespace warren::detail {
namespace {

// A timer that fires this late costs no rate.
constexpr ngtcp2_duration made_up_lateness = 2 * NGTCP2_MILLISECONDS;

double real(std::uint64_t number) { return static_cast<double>(number); }

ngtcp2_duration time_for(std::size_t size, double rate) {
  return rate > 0 ? static_cast<ngtcp2_duration>(real(size) / rate) : 0;
}

double pacing_rate(const ngtcp2_conn_info& info);

}  // namespace

std::size_t Pacer::burst(const ngtcp2_conn_info& info) {
  return static_cast<std::size_t>(
      std::min(pacing_rate(info) * NGTCP2_MILLISECONDS, real(max_batch_bytes)));
}

void Pacer::advance(ngtcp2_duration wait, ngtcp2_tstamp now) {
  next_departure_ = std::max(next_departure_, now - std::min(now, made_up_lateness)) + wait;
}

#if NGTCP2_VERSION_NUM >= 0x010000

namespace {

constexpr std::size_t unpaced_flight = 10 * max_datagram_size;
// Acknowledgements wait too.
constexpr ngtcp2_duration longest_wait = 10 * NGTCP2_MILLISECONDS;
constexpr ngtcp2_duration longest_drain = 500 * NGTCP2_MILLISECONDS;

/// By the window, as in RFC 9002. BBR 3 lowers its own rate to what was delivered in each round
/// that had a loss, so paced by that, random loss brings it down round after round.
double pacing_rate(const ngtcp2_conn_info& info) {
  return 1.25 * real(info.cwnd) / real(std::min(info.smoothed_rtt, 2 * info.latest_rtt) + 1);
}

}  // namespace

void Pacer::on_sent(ngtcp2_conn* /*connection*/, const ngtcp2_conn_info& info, std::size_t size,
                    ngtcp2_tstamp now) {
  if (info.bytes_in_flight >= unpaced_flight)
    advance(std::min(time_for(size, pacing_rate(info)), longest_wait), now);
}

std::optional<ngtcp2_tstamp> Pacer::wait_until(ngtcp2_tstamp now) const {
  // A shorter wait would cost more in timers than it saves in queues.
  if (next_departure_ <= now + NGTCP2_MILLISECONDS) return std::nullopt;
  return next_departure_;
}

/// Packets that overtook those on the last path would make them count as lost, and after such a
/// loss BBR 3 keeps to the last path's window.
void Pacer::on_path_changed(const ngtcp2_conn_info& info, ngtcp2_duration rtt, ngtcp2_tstamp now) {
  const bool overtakes = info.bytes_in_flight >= unpaced_flight && rtt < info.latest_rtt;
  next_departure_ = overtakes ? now + std::min(info.latest_rtt, longest_drain) : 0;
}

#else

namespace {

constexpr int rounds_to_end_search = 4;
// A wait cannot be taken back, and after an outage the estimates are far too low.
constexpr double least_lean_rate = 1.0 * max_datagram_size / (25 * NGTCP2_MILLISECONDS);

/// A quarter more than the path holds, or twice as much while `growing`. BBR's own window is twice
/// that and three quanta, which come to 192 KiB: its probes fill the queue, and crowd out CUBIC.
double lean_window(const ngtcp2_conn_info& info, bool growing) {
  const double rate = real(info.delivery_rate_sec) / NGTCP2_SECONDS;
  const double measured = rate * real(std::min(info.min_rtt, info.smoothed_rtt));
  const double estimated = (real(info.cwnd) - real(3 * info.send_quantum)) / 2;
  const double window = std::max((growing ? 2 : 1.25) * measured, 1.25 * estimated);
  // Acknowledgements come late, and in bunches.
  const double unacknowledged =
      rate * real(3 * NGTCP2_MILLISECONDS + 3 * info.rttvar) + real(2 * max_datagram_size);
  return std::max(window + unacknowledged, real((growing ? 32 : 6) * max_datagram_size));
}

/// `rate`, or less while more than the lean window is in flight.
double within_lean_window(double rate, const ngtcp2_conn_info& info) {
  const double window = lean_window(info, rate * NGTCP2_SECONDS > 2 * real(info.delivery_rate_sec));
  const double flight = real(info.bytes_in_flight);
  if (flight <= window) return rate;
  const double lean_rate = window / flight * window / real(info.smoothed_rtt + 1);
  return std::min(rate, std::max(lean_rate, least_lean_rate));
}

double pacing_rate(const ngtcp2_conn_info& info) {
  return within_lean_window(info.pacing_rate, info);
}

}  // namespace

void Pacer::on_sent(ngtcp2_conn* connection, const ngtcp2_conn_info& info, std::size_t size,
                    ngtcp2_tstamp now) {
  const double rate = searching(info, now) ? HUGE_VAL : info.pacing_rate;
  advance(time_for(size, within_lean_window(rate, info)), now);
  // ngtcp2 adds its own wait to the time that it is given.
  const ngtcp2_duration own_wait = time_for(size, info.pacing_rate);
  ngtcp2_conn_update_pkt_tx_time(connection, next_departure_ - std::min(next_departure_, own_wait));
}

/// ngtcp2 holds data back itself, and lets acknowledgements pass.
// NOLINTNEXTLINE(readability-convert-member-functions-to-static)
std::optional<ngtcp2_tstamp> Pacer::wait_until(ngtcp2_tstamp /*now*/) const { return std::nullopt; }

void Pacer::on_path_changed(const ngtcp2_conn_info& /*info*/, ngtcp2_duration /*rtt*/,
                            ngtcp2_tstamp /*now*/) {
  search_.emplace(Search{});
}

bool Pacer::searching(const ngtcp2_conn_info& info, ngtcp2_tstamp now) {
  if (!search_) return false;
  // Only a round that uses the window says anything of the path.
  if (now < search_->round_ends || real(2 * info.bytes_in_flight) < lean_window(info, false))
    return true;
  search_->round_ends = now + info.latest_rtt;
  if (8 * info.delivery_rate_sec >= 9 * search_->rate) {
    search_->rate = info.delivery_rate_sec;
    search_->rounds_without_growth = 0;
  } else if (++search_->rounds_without_growth >= rounds_to_end_search) {
    search_.reset();
  }
  return true;
}

#endif

}  // namespace warren::detail
