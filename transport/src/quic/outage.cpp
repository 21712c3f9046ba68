// A silent peer: when a session has stalled, and streams with outage timeouts of their own.
#include "transport/src/quic/quic_session.hpp"

namespace warren::detail {

Time QuicSession::stall_time() const {
  if (!established() ||
      info_of(connection_).bytes_in_flight < std::max<std::uint64_t>(flight_after_burst_, 1))
    return never;
  // QUIC probes after one timeout and again after three. Several bad relays may come in a row.
  const Duration timeout(ngtcp2_conn_get_pto(connection_));
  return last_progress_ + std::max<Duration>((path_unproven_ ? 2 : 4) * timeout, 1s);
}

void QuicSession::set_outage_timeout(StreamState& stream, Duration timeout) {
  stream.outage_timeout = timeout;
  // An idle link was pinged rarely until now, so its silence so far says nothing.
  stream.outage_timeout_set = context_.runtime.now();
  outage_timer_.set(stream.outage_timeout_set);
}

void QuicSession::review_outage() {
  const Time now = context_.runtime.now();
  const Duration usual = link_.usual_outage_timeout();
  Duration shortest = usual;
  Duration longest = usual;
  Time next = now + usual;
  for (const auto& [id, stream] : streams_) {
    if (stream->timed_out) continue;
    Duration timeout = stream->outage_timeout.value_or(usual);
    // Nobody waits to hear that it has failed, and it may still deliver.
    if (stream->released()) timeout = std::max(timeout, usual);
    const Time due = std::max(link_.last_heard(), stream->outage_timeout_set) + timeout;
    if (due <= now) {
      stream->time_out();
      continue;
    }
    shortest = std::min(shortest, timeout);
    longest = std::max(longest, timeout);
    next = std::min(next, due);
  }
  link_.set_outage_timeouts(shortest, longest);
  if (shortest != longest) outage_timer_.set(next);
}

}  // namespace warren::detail
