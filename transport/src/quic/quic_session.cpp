// A session's life and its streams.
#include "transport/src/quic/quic_session.hpp"

#include <asio/error.hpp>

namespace warren::detail {
namespace {
// ngtcp2 keeps its pools after a fast transfer, which should not count against a session.
constexpr std::size_t usual_quic_memory = 512 << 10;
constexpr std::size_t stream_memory = 1 << 10;
// ngtcp2 keeps track of a thousand gaps in a stream (1.x of five thousand), which a fast and lossy
// link exceeds. It does not acknowledge a packet that it answers so, and the peer sends it again.
constexpr int too_many_gaps = NGTCP2_ERR_INTERNAL;
}  // namespace

std::unique_ptr<Session> make_session(SessionContext& context, Link& link, const PublicKey& peer,
                                      bool client) {
  return std::make_unique<QuicSession>(context, link, peer, client);
}

QuicSession::QuicSession(SessionContext& context, Link& link, const PublicKey& peer, bool client)
    : context_(context),
      link_(link),
      client_(client),
      peer_key_(peer),
      peer_(context.self.network.id_of(peer)),
      last_used_(context.runtime.now()),
      share_(context.buffers, [this] { shed(); }),
      timer_(context.runtime.timers(), [this] { flush(); }),
      unblock_timer_(context.runtime.timers(), [this] { retry_blocked(); }),
      outage_timer_(context.runtime.timers(), [this] { review_outage(); }),
      changed_(context.runtime) {
  link.set_user(this);
}

QuicSession::~QuicSession() { close(asio::error::operation_aborted); }

std::shared_ptr<StreamState> QuicSession::open_stream(std::string_view service) {
  std::int64_t id = 0;
  if (!established() || ngtcp2_conn_open_bidi_stream(connection_, &id, nullptr) != 0)
    return nullptr;
  on_stream_taken();
  StreamState& stream = add_stream(id, service);
  on_data_to_send(stream);
  return stream.shared_from_this();
}

void QuicSession::send_datagram(std::initializer_list<ByteView> parts) {
  if (!established() || datagrams_.size() >= max_queued_datagrams) {
    context_.runtime.monitor.drop(Drop::queue_full);
    return;
  }
  // Reading the clock for each of a burst would show in a profile.
  if (datagrams_.size() % 16 == 0) last_used_ = context_.runtime.now();
  datagrams_.push(parts, last_used_);
  schedule_flush();
}

Duration QuicSession::datagram_delay() const {
  return datagrams_.empty() ? Duration{} : context_.runtime.now() - datagrams_.front_pushed();
}

Time QuicSession::last_used() const {
  return streams_.empty() ? last_used_ : context_.runtime.now();
}

std::size_t QuicSession::undelivered() const {
  std::size_t size = datagrams_.size();
  for (const auto& [id, stream] : streams_) {
    if (stream->draining()) size += stream->outgoing().size() + (stream->released() ? 1 : 0);
  }
  return size;
}

void QuicSession::close(std::error_code error) {
  if (error_) return;
  if (connection_ != nullptr) {
    ngtcp2_ccerr reason{};
    ngtcp2_ccerr_set_application_error(&reason, static_cast<std::uint64_t>(ResetCode::closed),
                                       nullptr, 0);
    flush();
    send_last_acknowledgement();
    send_close(reason);
  }
  end(error);
}

void QuicSession::on_payload(ByteView payload) {
  if (connection_ == nullptr || (flight_written_ && !established_)) {
    ngtcp2_pkt_hd header{};
    const bool begins = !client_ && ngtcp2_accept(&header, payload.data(), payload.size()) == 0 &&
                        header.scid.datalen == 0 && header.version == NGTCP2_PROTO_VER_V1;
    if (begins) {
      // If there is a connection, its flight did not reach the client.
      forget_connection();
      create_connection(&header);
    }
    if (connection_ == nullptr) return;
  }
  last_received_ = clock();
  const int status = ngtcp2_conn_read_pkt(connection_, virtual_path(), nullptr, payload.data(),
                                          payload.size(), last_received_);
  if (!established_ && (status == NGTCP2_ERR_DROP_CONN || status == NGTCP2_ERR_RETRY)) {
    // The first packet was damaged on the way; the client will repeat it.
    forget_connection();
  } else if (status != 0 && status != too_many_gaps) {
    fail(status);
  }
}

void QuicSession::on_batch_end() {
  // QUIC has its keys now, and GnuTLS's state is a good part of an idle session.
  if (confirmed_ && tls_) {
    ngtcp2_conn_set_tls_native_handle(connection_, nullptr);
    tls_.reset();
    server_flight_ = Bytes();
  }
  settle_streams();
  count_buffers();
  context_.buffers.enforce();
  if (has_blocked_) unblock_timer_.set_if_earlier(context_.runtime.now() + 100ms);
  schedule_flush();
}

void QuicSession::on_path_restored(bool moved) {
  // Not before there is a path, whose round trip sets the first timeout.
  if (connection_ == nullptr && client_) create_connection(nullptr);
  if (connection_ == nullptr) return;
  flight_at_restore_ = info_of(connection_).bytes_in_flight;
  last_progress_ = context_.runtime.now();
  path_unproven_ = path_unproven_ || moved;
  if (moved) forget_last_path();
  schedule_flush();
}

void QuicSession::on_link_lost() { close(asio::error::timed_out); }

void QuicSession::on_queued(std::size_t size) {
  buffered_ += size;
  count_buffers();
}

void QuicSession::on_data_to_send(StreamState& stream) {
  if (stream.queued || stream.blocked || !stream.wants_to_send()) return;
  stream.queued = true;
  requeue(sending_.insert(sending_.end(), stream.shared_from_this()));
  schedule_flush();
}

void QuicSession::on_priority_set(StreamState& stream) {
  if (stream.queued) requeue(std::ranges::find(sending_, stream.shared_from_this()));
}

void QuicSession::on_consumed(StreamState& stream, std::size_t size) {
  buffered_ -= size;
  count_buffers();
  credit(stream, size);
  schedule_flush();
}

void QuicSession::on_stream_taken() {
  if (std::exchange(window_open_, true)) return;
  open_session_window();
  schedule_flush();
}

void QuicSession::on_released(StreamState& stream, std::optional<ResetCode> reset) {
  if (reset) {
    ngtcp2_conn_shutdown_stream(connection_, 0, stream.id(), static_cast<std::uint64_t>(*reset));
  } else {
    ngtcp2_conn_shutdown_stream_read(connection_, 0, stream.id(), 0);
  }
  touch(stream);
  schedule_flush();
}

StreamState& QuicSession::add_stream(std::int64_t id, std::string_view service) {
  auto& stream = streams_[id];
  StreamHost& host = *this;
  stream = std::make_shared<StreamState>(host, context_.runtime.serializer(), peer_, id, service);
  ngtcp2_conn_set_stream_user_data(connection_, id, stream.get());
  return *stream;
}

void QuicSession::touch(StreamState& stream) {
  if (!std::exchange(stream.touched, true)) touched_.push_back(stream.shared_from_this());
}

void QuicSession::count_buffers() {
  // What arrived out of order is in QUIC's own memory.
  const std::size_t reordered = std::max(memory_.bytes(), usual_quic_memory) - usual_quic_memory;
  share_.set(error_ ? 0 : buffered_ + reordered + streams_.size() * stream_memory);
}

void QuicSession::shed() {
  context_.runtime.monitor.say(LogLevel::warning, "the buffers are full, so the session with ",
                               peer_, " is closed, which holds most of them");
  close(Error::limit_reached);
}

void QuicSession::settle_streams() {
  // Settling one stream may touch it or another again.
  for (std::size_t i = 0; i < touched_.size(); ++i) {  // NOLINT(modernize-loop-convert)
    const std::shared_ptr<StreamState> stream = touched_[i];
    stream->touched = false;
    if (stream->take_request()) context_.on_stream(stream);
    stream->wake();
    on_data_to_send(*stream);
    retire_if_done(*stream);
  }
  touched_.clear();
}

/// ngtcp2 0.12 tells that the peer has stopped reading only when a write is tried.
void QuicSession::retry_blocked() {
  has_blocked_ = false;
  for (const auto& [id, stream] : streams_) {
    if (std::exchange(stream->blocked, false)) on_data_to_send(*stream);
  }
}

void QuicSession::retire_if_done(StreamState& stream) {
  if (!stream.finished || !stream.released() || streams_.erase(stream.id()) == 0) return;
  if (ngtcp2_conn_is_local_stream(connection_, stream.id()) == 0) {
    ngtcp2_conn_extend_max_streams_bidi(connection_, 1);
  }
  buffered_ -= stream.outgoing().size();
  return_window(stream);
  // While the peer gives no room, nothing else takes it out.
  if (stream.queued) sending_.remove(stream.shared_from_this());
  count_buffers();
  stream.detach(asio::error::operation_aborted);
  last_used_ = context_.runtime.now();
}

void QuicSession::forget_connection() {
  timer_.cancel();
  if (connection_ != nullptr) ngtcp2_conn_del(std::exchange(connection_, nullptr));
  tls_.reset();
  flight_written_.reset();
  server_flight_ = Bytes();
}

void QuicSession::fail(int quic_error) {
  const bool refused_key = !established_ && quic_error == NGTCP2_ERR_CRYPTO;
  ngtcp2_ccerr reason{};
  // What arrived before the end still belongs to the application.
  settle_streams();
  if (quic_error == NGTCP2_ERR_DRAINING) {
    reason = close_reason_of(connection_);
    const bool tls_alert = reason.type == NGTCP2_CCERR_TYPE_TRANSPORT &&
                           (reason.error_code & NGTCP2_CRYPTO_ERROR) != 0;
    end(tls_alert ? make_error_code(Error::authentication_failed)
                  : make_error_code(asio::error::connection_reset));
    return;
  }
  if (refused_key) {
    ngtcp2_ccerr_set_tls_alert(&reason, ngtcp2_conn_get_tls_alert(connection_), nullptr, 0);
  } else {
    ngtcp2_ccerr_set_liberr(&reason, quic_error, nullptr, 0);
  }
  send_close(reason);
  end(refused_key ? Error::authentication_failed : Error::protocol_violation);
}

void QuicSession::end(std::error_code error) {
  if (error_) return;
  error_ = error;
  link_.set_user(nullptr);
  unblock_timer_.cancel();
  outage_timer_.cancel();
  forget_connection();
  for (const auto& [id, stream] : std::exchange(streams_, {})) stream->detach(error);
  sending_.clear();
  touched_.clear();
  datagrams_ = {};
  share_.give_back(share_.borrowed());
  count_buffers();
  changed_.notify();
}

}  // namespace warren::detail
