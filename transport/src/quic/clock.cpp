// QUIC's clock and timer. The clock jumps ahead where ngtcp2 has no call for what is needed.
#include <asio/error.hpp>

#include "transport/src/quic/quic_session.hpp"

namespace warren::detail {
namespace {

// Each probe that is not answered doubles the next jump, and the clock must not overflow.
constexpr ngtcp2_duration longest_jump = 86400 * NGTCP2_SECONDS;
constexpr ngtcp2_duration early_expiry = 50 * NGTCP2_MICROSECONDS;
// How long BBR trusts the shortest round trip that it has seen.
constexpr Duration min_rtt_lifetime = 10s;

}  // namespace

ngtcp2_tstamp QuicSession::clock() {
  last_reading_ = (context_.runtime.now() + clock_lead_).time_since_epoch().count();
  return last_reading_;
}

void QuicSession::discount(Duration wait) {
  // ngtcp2 1.x aborts the process if it is given an earlier time than before.
  const Time earliest{Duration(last_reading_)};
  clock_lead_ = std::max(clock_lead_ - wait, earliest - context_.runtime.now());
}

std::optional<ngtcp2_tstamp> QuicSession::catch_up() {
  const ngtcp2_tstamp now = clock();
  const ngtcp2_tstamp expiry = ngtcp2_conn_get_expiry(connection_);
  // An acknowledgement that is nearly due rides with an answer, and costs no packet of its own.
  const bool answering =
      !sending_.empty() && sending_.front()->outgoing().size() < max_datagram_size;
  if (expiry > now + (answering ? early_expiry : 0)) return now;
  const ngtcp2_tstamp time = std::max(now, expiry);
  clock_lead_ += Duration(time - now);
  last_reading_ = time;
  const int status = ngtcp2_conn_handle_expiry(connection_, time);
  if (status == 0) return time;
  fail(status);
  return std::nullopt;
}

void QuicSession::set_timer(ngtcp2_tstamp time, ngtcp2_tstamp at_latest) {
  const ngtcp2_tstamp expiry = ngtcp2_conn_get_expiry(connection_);
  // After an outage QUIC has backed off, and would sit out about as long again. So its clock jumps
  // to the next probe, once no nearer timer hides that.
  if (flight_at_restore_ != 0 && flight_at_restore_ != info_of(connection_).bytes_in_flight)
    flight_at_restore_ = 0;
  if (flight_at_restore_ != 0 && expiry != UINT64_MAX &&
      expiry > time + 2 * ngtcp2_conn_get_pto(connection_)) {
    flight_at_restore_ = 0;
    if (expiry > time + longest_jump) {
      // The link's probes pass and QUIC's never do.
      close(asio::error::timed_out);
      return;
    }
    clock_lead_ += Duration(expiry - time);
  }
  const ngtcp2_tstamp next = std::min(expiry, at_latest);
  timer_.set(next == UINT64_MAX ? never : Time(Duration(next)) - clock_lead_);
}

void QuicSession::forget_last_path() {
  const ngtcp2_conn_info info = info_of(connection_);
  pacer_.on_path_changed(info, link_.rtt().count(), clock());
  // BBR would size its window for the last path's round trip, and crawl on a much longer one.
  if (info.min_rtt != UINT64_MAX && link_.rtt() > 2 * Duration(info.min_rtt) + 1ms)
    clock_lead_ += min_rtt_lifetime;
}

}  // namespace warren::detail
