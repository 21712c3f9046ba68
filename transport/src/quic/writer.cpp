// Turns what a session has to send into batches of packets.
#include "transport/src/quic/burst.hpp"
#include "transport/src/quic/quic_session.hpp"
#include "transport/src/runtime/handler_queue.hpp"

namespace warren::detail {
namespace {

// QUIC's least packet size; the link splits packets for paths that carry less.
constexpr std::size_t min_quic_packet = NGTCP2_MAX_UDP_PAYLOAD_SIZE;
constexpr std::size_t max_quic_packet = max_datagram_size - channel_header_size;
// A short header, a DATAGRAM frame's own, and the tag.
constexpr std::size_t datagram_framing = 5 + 3 + tag_size;
// A short header with the longest packet number, a PING frame, and the tag.
constexpr std::size_t ping_packet = 5 + 1 + tag_size;
constexpr std::size_t max_short_packet = 128;
// Of the peer's window, so that streams which it does not read hold up no `connect`.
constexpr std::size_t room_for_new_streams = 16 << 10;

}  // namespace

void QuicSession::requeue(SendQueue::iterator stream) {
  const auto ahead = std::find_if(sending_.rbegin(), sending_.rend(), [&](const auto& other) {
    return other != *stream && other->precedence() >= (*stream)->precedence();
  });
  sending_.splice(ahead.base(), sending_, stream);
}

void QuicSession::schedule_flush() {
  // From the queue, so that the application's answer shares a packet with the acknowledgement.
  if (std::exchange(flush_scheduled_, true)) return;
  post_unordered(context_.runtime.executor(), [this, alive = std::weak_ptr(life_)] {
    if (alive.expired()) return;
    flush_scheduled_ = false;
    flush();
  });
}

void QuicSession::flush() {
  const std::optional<ngtcp2_tstamp> time = connection_ != nullptr ? catch_up() : std::nullopt;
  if (!time) return;
  const std::optional<ngtcp2_tstamp> paced = pacer_.wait_until(*time);
  const ngtcp2_ssize last_written = paced ? 0 : send_burst(*time);
  if (last_written < 0) {
    fail(static_cast<int>(last_written));
    return;
  }
  // One burst a turn, so that other sessions and the sockets get theirs.
  if (last_written > 0) schedule_flush();
  settle_streams();
  set_timer(*time, paced.value_or(UINT64_MAX));
}

ngtcp2_ssize QuicSession::send_burst(ngtcp2_tstamp time) {
  const ngtcp2_conn_info before = info_of(connection_);
  const bool acknowledged = before.bytes_in_flight < flight_after_burst_;
  if (acknowledged) link_.note_delivery();
  if (acknowledged) path_unproven_ = false;
  if (acknowledged || before.bytes_in_flight == 0) last_progress_ = context_.runtime.now();
  const bool queue_was_full = datagrams_.size() >= enough_queued_datagrams;
  const std::size_t size = std::max(link_.payload_size(), min_quic_packet);
  std::array<std::uint8_t, max_short_packet> last;
  const std::size_t last_room = short_packet_room(before, time);
  const ngtcp2_ssize last_size =
      last_room == 0
          ? 0
          : ngtcp2_conn_write_pkt(connection_, nullptr, nullptr, last.data(), last_room, time);
  const std::size_t room =
      std::clamp(Pacer::burst(before), max_datagram_size, max_batch_bytes - last.size());
  Burst burst(link_);
  ngtcp2_ssize written = last_size;
  while (written >= 0 && burst.size() + size + channel_header_size <= room) {
    written = write_packet(burst.next(), size, time);
    if (written <= 0) break;
    burst.append(written);
  }
  if (last_size > 0) {
    std::copy_n(last.begin(), last_size, burst.next().begin());
    burst.append(last_size);
  }
  burst.send();
  const ngtcp2_conn_info after = info_of(connection_);
  flight_after_burst_ = after.bytes_in_flight;
  if (written < 0 || after.bytes_in_flight <= before.bytes_in_flight) return written;
  pacer_.on_sent(connection_, after, after.bytes_in_flight - before.bytes_in_flight, time);
  if (queue_was_full) changed_.notify();
  // Each burst leaves a pacing timer, which ngtcp2 drops here if it is under a millisecond.
  // Setting the system's timer for it would cost more than the packets did.
  std::ignore = ngtcp2_conn_handle_expiry(connection_, time);
  return written;
}

/// For a packet that is written before a burst, and sent at its end. 0 if there is to be none.
std::size_t QuicSession::short_packet_room(const ngtcp2_conn_info& info, ngtcp2_tstamp time) const {
  // A peer with too many gaps acknowledges no packet with stream data, so only a probe with no room
  // for any can tell what was lost.
  if (confirmed_ && info.bytes_in_flight > 0 &&
      time > last_received_ + 2 * ngtcp2_conn_get_pto(connection_))
    return ping_packet;
  // An acknowledgement would make the first of many equal datagrams longer than the rest, and cost
  // a batch of its own. In a packet by itself it can end theirs.
  return datagrams_.size() >= 8 ? max_short_packet : 0;
}

/// Streams of the highest precedence take turns by the packet, and datagrams alternate with them.
ngtcp2_ssize QuicSession::write_packet(ByteSpan out, std::size_t size, ngtcp2_tstamp time) {
  const auto streams_can_send = [this] {
    return !sending_.empty() && ngtcp2_conn_get_max_data_left(connection_) >
                                    (sending_.front()->started ? room_for_new_streams : 0);
  };
  datagrams_turn_ = !datagrams_turn_;
  if (!datagrams_.empty() && (datagrams_turn_ || !streams_can_send())) {
    const std::size_t needed = datagrams_.front().size() + datagram_framing;
    return write_datagram(out.first(std::clamp(needed, size, max_quic_packet)), time);
  }
  out = out.first(size);
  while (streams_can_send()) {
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
      requeue(sending_.begin());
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
  stream.started = stream.started || taken > 0;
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
