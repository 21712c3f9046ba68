// Turns what a session has to send into batches of packets.
#include <asio/error.hpp>
#include <asio/post.hpp>

#include "transport/src/quic/quic_session.hpp"

namespace warren::detail {
namespace {

// QUIC's least packet size; the link splits packets for paths that carry less.
constexpr std::size_t min_quic_packet = NGTCP2_MAX_UDP_PAYLOAD_SIZE;
constexpr std::size_t max_quic_packet = max_datagram_size - channel_header_size;
// A short header, a DATAGRAM frame's own, and the tag.
constexpr std::size_t datagram_framing = 5 + 3 + tag_size;

// Each probe that is not answered doubles the next jump, and the clock must not overflow.
constexpr ngtcp2_duration longest_jump = 86400 * NGTCP2_SECONDS;
constexpr ngtcp2_duration early_expiry = 50 * NGTCP2_MICROSECONDS;

}  // namespace

void QuicSession::schedule_flush() {
  // From the queue, so that the application's answer shares a packet with the acknowledgement.
  if (std::exchange(flush_scheduled_, true)) return;
  asio::post(context_.runtime.executor(), [this, alive = std::weak_ptr(life_)] {
    if (alive.expired()) return;
    flush_scheduled_ = false;
    flush();
  });
}

void QuicSession::flush() {
  const std::optional<ngtcp2_tstamp> start_time =
      connection_ != nullptr ? catch_up() : std::nullopt;
  if (!start_time) return;
  ngtcp2_tstamp time = *start_time;
  thread_local Bytes buffer(max_batch_bytes + max_datagram_size);
  const std::size_t size = std::max(link_.payload_size(), min_quic_packet);
  const std::size_t burst =
      std::clamp(ngtcp2_conn_get_send_quantum(connection_), max_datagram_size, max_batch_bytes);
  const bool queue_was_full = datagrams_.size() >= enough_queued_datagrams;

  const std::size_t regrowth_room = room_while_regrowing(time);
  const std::size_t room = std::min(regrowth_room, room_under_ceiling(time));

  // The batch being built is buffer[start, end), and its packets are `segment` apart.
  std::size_t start = 0;
  std::size_t end = 0;
  std::size_t segment = 0;
  const auto send_batch = [&] {
    if (end > start) link_.send(ByteSpan(buffer).subspan(start, end - start), segment);
    start = end;
  };
  const auto append = [&](std::size_t payload_size) {
    const std::size_t length = channel_header_size + payload_size;
    if (end > start && (length > segment || end - start >= segment * max_batch_segments)) {
      send_batch();
    }
    if (end == start) segment = length;
    end += length;
    if (length < segment) send_batch();
  };
  // An acknowledgement would make the first of many equal datagrams longer than the rest, and cost
  // a batch of its own. In a packet by itself it can end theirs.
  std::array<std::uint8_t, 128> last;
  const ngtcp2_ssize last_size =
      datagrams_.size() < 8
          ? 0
          : ngtcp2_conn_write_pkt(connection_, nullptr, nullptr, last.data(), last.size(), time);
  ngtcp2_ssize written = last_size;
  while (written >= 0 &&
         end + size + channel_header_size + (last_size > 0 ? last.size() : 0) <= burst) {
    written =
        write_packet(ByteSpan(buffer).subspan(end + channel_header_size), size, end < room, time);
    if (written <= 0) break;
    append(written);
  }
  if (last_size > 0) {
    std::copy_n(last.begin(), last_size, buffer.data() + end + channel_header_size);
    append(last_size);
  }
  send_batch();
  if (written < 0) {
    fail(static_cast<int>(written));
    return;
  }
  // The first few packets may go at once. Paced, the padded ones of the handshake would hold up the
  // first request and its answer.
  if (established_) bytes_sent_ += end;
  if (bytes_sent_ > 3 * max_datagram_size)
    ngtcp2_conn_update_pkt_tx_time(connection_, time < unpaced_until_ ? 0 : time);
  // One burst a turn, so that other sessions and the sockets get theirs.
  if (written > 0 || (end > 0 && regrowth_ == Regrowth::drained)) schedule_flush();
  if (queue_was_full && end > 0) changed_.notify();
  settle_streams();

  // Each packet leaves a pacing timer, which ngtcp2 drops here if it is under a millisecond.
  // Setting the system's timer for it would cost more than the packet did.
  if (end > 0) std::ignore = ngtcp2_conn_handle_expiry(connection_, time);
  const ngtcp2_tstamp expiry = ngtcp2_conn_get_expiry(connection_);
  // After an outage QUIC has backed off, and would sit out about as long again. It has no call to
  // end that, so its clock jumps to the next probe, once no nearer timer hides that.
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
  timer_.set(expiry == UINT64_MAX ? never : Time(Duration(expiry)) - clock_lead_);
}

std::optional<ngtcp2_tstamp> QuicSession::catch_up() {
  const ngtcp2_tstamp now = clock();
  const ngtcp2_tstamp expiry = ngtcp2_conn_get_expiry(connection_);
  // An acknowledgement that is nearly due rides with the data, and costs no packet of its own.
  if (expiry > now + (sending_.empty() ? 0 : early_expiry)) return now;
  const ngtcp2_tstamp time = std::max(now, expiry);
  clock_lead_ += Duration(time - now);
  const int status = ngtcp2_conn_handle_expiry(connection_, time);
  if (status == 0) return time;
  fail(status);
  return std::nullopt;
}

/// Streams take turns by the packet, and datagrams alternate with them.
ngtcp2_ssize QuicSession::write_packet(ByteSpan out, std::size_t size, bool new_data,
                                       ngtcp2_tstamp time) {
  datagrams_turn_ = !datagrams_turn_;
  if (new_data && !datagrams_.empty() && (datagrams_turn_ || sending_.empty())) {
    const std::size_t needed = datagrams_.front().size() + datagram_framing;
    return write_datagram(out.first(std::clamp(needed, size, max_quic_packet)), time);
  }
  out = out.first(size);
  while (new_data && !sending_.empty() && ngtcp2_conn_get_max_data_left(connection_) > 0) {
    StreamState& stream = *sending_.front();
    const ngtcp2_ssize written =
        stream.wants_to_send() ? write_stream(stream, out, time) : NGTCP2_ERR_WRITE_MORE;
    const bool refused =
        written == NGTCP2_ERR_STREAM_SHUT_WR || written == NGTCP2_ERR_STREAM_NOT_FOUND;
    const bool blocked = stream.blocked = written == NGTCP2_ERR_STREAM_DATA_BLOCKED;
    has_blocked_ = has_blocked_ || blocked;
    if (refused) stream.on_send_refused();
    if (refused || written != 0) touch(stream);
    if (blocked || !stream.wants_to_send()) {
      stream.queued = false;
      sending_.pop_front();
    } else if (written != 0) {
      sending_.splice(sending_.end(), sending_, sending_.begin());
    }
    if (!refused && !blocked && written != NGTCP2_ERR_WRITE_MORE) return written;
  }
  return ngtcp2_conn_write_pkt(connection_, nullptr, nullptr, out.data(), out.size(), time);
}

ngtcp2_ssize QuicSession::write_datagram(ByteSpan out, ngtcp2_tstamp time) {
  const ByteView datagram = datagrams_.front();
  const ngtcp2_vec data{const_cast<std::uint8_t*>(datagram.data()), datagram.size()};
  int accepted = 0;
  const ngtcp2_ssize written = ngtcp2_conn_writev_datagram(
      connection_, nullptr, nullptr, out.data(), out.size(), &accepted, 0, 0, &data, 1, time);
  if (accepted != 0) datagrams_.pop();
  return written;
}

ngtcp2_ssize QuicSession::write_stream(StreamState& stream, ByteSpan out, ngtcp2_tstamp time) {
  ByteQueue& queue = stream.outgoing();
  std::array<ngtcp2_vec, 2> data{};
  std::size_t count = 0;
  std::size_t offered = 0;
  for (const ByteView run : queue.peek()) {
    if (!run.empty()) data[count++] = {const_cast<std::uint8_t*>(run.data()), run.size()};
    offered += run.size();
  }
  const bool last = stream.fin_due() && offered == queue.untaken();
  const std::uint32_t flags =
      NGTCP2_WRITE_STREAM_FLAG_MORE | (last ? NGTCP2_WRITE_STREAM_FLAG_FIN : 0);
  ngtcp2_ssize taken = -1;
  const ngtcp2_ssize written =
      ngtcp2_conn_writev_stream(connection_, nullptr, nullptr, out.data(), out.size(), &taken,
                                flags, stream.id(), data.data(), count, time);
  if (taken >= 0) queue.take(taken);
  if (last && std::cmp_equal(taken, offered)) stream.on_fin_sent();
  return written;
}

/// The peer may be waiting to hear that its last bytes arrived, and a close does not tell it.
void QuicSession::send_last_acknowledgement() {
  if (connection_ == nullptr) return;
  clock_lead_ += Duration(NGTCP2_DEFAULT_MAX_ACK_DELAY);
  std::array<std::uint8_t, min_quic_packet> packet{};
  const ngtcp2_ssize written =
      ngtcp2_conn_write_pkt(connection_, nullptr, nullptr, packet.data(), packet.size(), clock());
  if (written > 0) send_twice(ByteView(packet).first(written));
}

void QuicSession::send_close(const ngtcp2_ccerr& reason) {
  if (connection_ == nullptr) return;
  std::array<std::uint8_t, min_quic_packet> packet{};
  const ngtcp2_ssize written = ngtcp2_conn_write_connection_close(
      connection_, nullptr, nullptr, packet.data(), packet.size(), &reason, clock());
  if (written > 0) send_twice(ByteView(packet).first(written));
}

/// Nobody stays to repeat a session's last packets.
void QuicSession::send_twice(ByteView payload) {
  for (int copy = 0; copy < 2; ++copy) {
    Bytes packet(channel_header_size + payload.size());
    std::ranges::copy(payload, packet.begin() + channel_header_size);
    link_.send(packet, packet.size());
  }
}

}  // namespace warren::detail
