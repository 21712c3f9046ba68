// Where ngtcp2's congestion control falls short.
#include "transport/src/quic/quic_session.hpp"

namespace warren::detail {
namespace {

// CUBIC's curve is then at 15 MB.
constexpr Duration regrowth_jump = 30s;

}  // namespace

/// CUBIC has no call to start again on a new path. Its window grows with the time since the last
/// loss, so the clock jumps, once the packets in flight, which would spoil the round trip, are in.
std::size_t QuicSession::room_while_regrowing(ngtcp2_tstamp& time) {
  if (regrowth_ == Regrowth::none) return SIZE_MAX;
  const ngtcp2_conn_info stat = info_of(connection_);
  if (stat.ssthresh == UINT64_MAX) {
    // Slow start needs no help, unless an overtaken packet of the last path still ends it.
    if (time > moved_at_) regrowth_ = Regrowth::none;
    return SIZE_MAX;
  }
  const bool bulk =
      datagrams_.size() > 3 ||
      (!sending_.empty() && sending_.front()->outgoing().untaken() > 3 * max_datagram_size);
  // That time counts from the first growth after the loss, and what is still being repaired while
  // the rest drains would have ngtcp2 1.x take the jump for a pause of the application.
  if (!bulk || stat.cwnd < stat.ssthresh + max_datagram_size) return SIZE_MAX;
  if (regrowth_ == Regrowth::due && stat.bytes_in_flight > 0) return 0;
  if (old_ngtcp2 && stat.bytes_in_flight == 0) {
    // 0.12 would not count a time with nothing in flight, so one packet goes first.
    regrowth_ = Regrowth::drained;
    return 1;
  }
  regrowth_ = Regrowth::none;
  clock_lead_ += regrowth_jump;
  time += regrowth_jump.count();
  // That packet may spoil the round trip for a while, and pacing by it would stall the stream.
  if (old_ngtcp2) unpaced_until_ = time + 10 * stat.smoothed_rtt;
  return SIZE_MAX;
}

#if NGTCP2_VERSION_NUM >= 0x010000
/// This CUBIC needs none.
std::size_t QuicSession::room_under_ceiling(ngtcp2_tstamp /*time*/) { return SIZE_MAX; }
#else
std::size_t QuicSession::room_under_ceiling(ngtcp2_tstamp time) {
  const ngtcp2_conn_info stat = info_of(connection_);
  const Time now{Duration(time)};
  const Duration rtt(stat.smoothed_rtt);
  if (std::exchange(last_loss_, stat.congestion_recovery_start_ts) != last_loss_) {
    // Around a change of path, losses and overtaken packets say nothing of the new one.
    const bool on_this_path = last_loss_ > moved_at_;
    if (last_loss_ == UINT64_MAX) {
      ceiling_.undo_loss();
    } else if (on_this_path) {
      regrowth_ = Regrowth::none;
      ceiling_.on_loss(
          now, static_cast<std::size_t>(static_cast<double>(stat.ssthresh) / CubicCeiling::beta),
          rtt);
    }
  }
  const std::size_t limit = ceiling_.limit(now, rtt);
  return limit - std::min<std::size_t>(limit, stat.bytes_in_flight);
}
#endif

}  // namespace warren::detail
