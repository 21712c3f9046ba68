// How ngtcp2 is set up, and what it calls back. Callbacks only take notes: the session acts on them
// once ngtcp2 has returned.
#include "transport/src/platform/socket.hpp"
#include "transport/src/quic/quic_session.hpp"

namespace warren::detail {

struct QuicCallbacks {
  static QuicSession& session(void* user) { return *static_cast<QuicSession*>(user); }

  /// Null for a stream that QUIC closes without ever having announced it.
  static StreamState* touch(void* user, void* stream) {
    auto* state = static_cast<StreamState*>(stream);
    if (state != nullptr) session(user).touch(*state);
    return state;
  }

  static int handshake_completed(ngtcp2_conn* connection, void* user) {
    // With a connection ID, the peer could have it retired twice, on which ngtcp2 0.12 aborts.
    // A client gets here even if the server has sent no transport parameters.
    if (!session(user).tls_ || !session(user).tls_->peer_proven() ||
        ngtcp2_conn_get_remote_transport_params(connection) == nullptr ||
        ngtcp2_conn_get_dcid(connection)->datalen != 0) {
      return NGTCP2_ERR_CALLBACK_FAILURE;
    }
    session(user).context_.runtime.monitor.say(LogLevel::debug, "a session begins, with ",
                                               session(user).tls_->cipher());
    session(user).established_ = true;
    session(user).confirmed_ = !session(user).client_;
    session(user).changed_.notify();
    return 0;
  }

  static int handshake_confirmed(ngtcp2_conn* /*connection*/, void* user) {
    session(user).confirmed_ = true;
    return 0;
  }

  static int stream_open(ngtcp2_conn* /*connection*/, std::int64_t id, void* user) {
    session(user).add_stream(id, {});
    return 0;
  }

  static int stream_data(ngtcp2_conn* /*connection*/, std::uint32_t flags, std::int64_t /*id*/,
                         std::uint64_t /*offset*/, const std::uint8_t* data, std::size_t size,
                         void* user, void* stream) {
    StreamState* state = touch(user, stream);
    if (state == nullptr) return 0;
    session(user).buffered_ += size;
    const bool was_accepted = state->accepted();
    state->on_data({data, size}, (flags & NGTCP2_STREAM_DATA_FLAG_FIN) != 0);
    if (!was_accepted) session(user).changed_.notify();
    return 0;
  }

  static int acknowledged(ngtcp2_conn* /*connection*/, std::int64_t /*id*/,
                          std::uint64_t /*offset*/, std::uint64_t size, void* user, void* stream) {
    if (StreamState* state = touch(user, stream)) {
      state->on_acknowledged(size);
      session(user).buffered_ -= size;
    }
    return 0;
  }

  static int stream_reset(ngtcp2_conn* /*connection*/, std::int64_t /*id*/, std::uint64_t /*size*/,
                          std::uint64_t code, void* user, void* stream) {
    if (StreamState* state = touch(user, stream)) state->on_reset(code);
    session(user).changed_.notify();
    return 0;
  }

  static int stream_close(ngtcp2_conn* /*connection*/, std::uint32_t /*flags*/, std::int64_t /*id*/,
                          std::uint64_t code, void* user, void* stream) {
    if (StreamState* state = touch(user, stream)) {
      state->finished = true;
      state->on_reset(code);
      state->on_send_refused();
    }
    session(user).changed_.notify();
    return 0;
  }

  static int window_opened(ngtcp2_conn* /*connection*/, std::int64_t /*id*/, std::uint64_t /*max*/,
                           void* user, void* stream) {
    if (StreamState* state = touch(user, stream)) state->blocked = false;
    return 0;
  }

  static int streams_allowed(ngtcp2_conn* /*connection*/, std::uint64_t /*max*/, void* user) {
    session(user).changed_.notify();
    return 0;
  }

  static int datagram(ngtcp2_conn* /*connection*/, std::uint32_t /*flags*/,
                      const std::uint8_t* data, std::size_t size, void* user) {
    QuicSession& self = session(user);
    self.last_used_ = self.context_.runtime.now();
    if (self.established_) self.context_.on_datagram(self.peer_, {data, size});
    return 0;
  }

  static void random(std::uint8_t* out, std::size_t size, const ngtcp2_rand_ctx* context) {
    static_cast<Random*>(context->native_handle)->fill({out, size});
  }

  static int new_connection_id(ngtcp2_conn* /*connection*/, ngtcp2_cid* /*id*/,
                               std::uint8_t* /*token*/, std::size_t /*size*/, void* /*user*/) {
    return NGTCP2_ERR_CALLBACK_FAILURE;
  }

  /// No TLS message may follow the handshake: there are no tickets, and QUIC updates its own keys.
  static int crypto_data(ngtcp2_conn* connection, ngtcp2_encryption_level level,
                         std::uint64_t offset, const std::uint8_t* data, std::size_t size,
                         void* user) {
    if (level == NGTCP2_ENCRYPTION_LEVEL_1RTT || !session(user).tls_) return 0;
    return ngtcp2_crypto_recv_crypto_data_cb(connection, level, offset, data, size, user);
  }

  static ngtcp2_callbacks all() {
    ngtcp2_callbacks table{};
    table.client_initial = ngtcp2_crypto_client_initial_cb;
    table.recv_client_initial = ngtcp2_crypto_recv_client_initial_cb;
    table.recv_crypto_data = crypto_data;
    table.encrypt = ngtcp2_crypto_encrypt_cb;
    table.decrypt = ngtcp2_crypto_decrypt_cb;
    table.hp_mask = ngtcp2_crypto_hp_mask_cb;
    table.recv_retry = ngtcp2_crypto_recv_retry_cb;
    table.update_key = ngtcp2_crypto_update_key_cb;
    table.delete_crypto_aead_ctx = ngtcp2_crypto_delete_crypto_aead_ctx_cb;
    table.delete_crypto_cipher_ctx = ngtcp2_crypto_delete_crypto_cipher_ctx_cb;
    table.get_path_challenge_data = ngtcp2_crypto_get_path_challenge_data_cb;
    table.version_negotiation = ngtcp2_crypto_version_negotiation_cb;
    table.rand = random;
    table.get_new_connection_id = new_connection_id;
    table.handshake_completed = handshake_completed;
    table.handshake_confirmed = handshake_confirmed;
    table.stream_open = stream_open;
    table.recv_stream_data = stream_data;
    table.acked_stream_data_offset = acknowledged;
    table.stream_reset = stream_reset;
    table.stream_close = stream_close;
    table.extend_max_stream_data = window_opened;
    table.extend_max_local_streams_bidi = streams_allowed;
    table.recv_datagram = datagram;
    return table;
  }
};

const ngtcp2_path* QuicSession::virtual_path() {
  static const ByteSpan address = placeholder_socket_address();
  static const ngtcp2_addr both{reinterpret_cast<ngtcp2_sockaddr*>(address.data()),
                                static_cast<ngtcp2_socklen>(address.size())};
  static const ngtcp2_path path{both, both, nullptr};
  return &path;
}

void QuicSession::create_connection(const ngtcp2_pkt_hd* first_packet) {
  Random& random = context_.runtime.random();
  ngtcp2_settings settings{};
  ngtcp2_settings_default(&settings);
  settings.initial_ts = clock();
  // Version 1 in ngtcp2 0.12, whose version 2 fails an assertion under loss; version 3 in 1.x.
  settings.cc_algo = NGTCP2_CC_ALGO_BBR;
  if (link_.rtt() != Duration{})
    settings.initial_rtt = std::max<Duration>(link_.rtt(), 5ms).count();
  settings.rand_ctx.native_handle = &random;
  // The link measures sizes, and decides when the peer is gone.
  settings.max_tx_udp_payload_size = max_datagram_size - channel_header_size;
  settings.no_tx_udp_payload_size_shaping = 1;
  settings.no_pmtud = 1;
  settings.handshake_timeout = UINT64_MAX;

  ngtcp2_transport_params limits{};
  ngtcp2_transport_params_default(&limits);
  limits.initial_max_stream_data_bidi_local = ReceiveWindow::first;
  limits.initial_max_stream_data_bidi_remote = ReceiveWindow::first;
  limits.initial_max_data = first_session_window;
  limits.initial_max_streams_bidi = max_streams;
  limits.max_datagram_frame_size = max_datagram_size;
  limits.disable_active_migration = 1;

  const ngtcp2_callbacks callbacks = QuicCallbacks::all();
  const ngtcp2_cid no_id{};
  int status = 0;
  if (first_packet == nullptr) {
    ngtcp2_cid first_id{NGTCP2_MIN_INITIAL_DCIDLEN, {}};
    random.fill({first_id.data, first_id.datalen});
    status =
        ngtcp2_conn_client_new(&connection_, &first_id, &no_id, virtual_path(), NGTCP2_PROTO_VER_V1,
                               &callbacks, &settings, &limits, memory_.functions(), this);
  } else {
    set_original_id(limits, first_packet->dcid);
    status =
        ngtcp2_conn_server_new(&connection_, &no_id, &no_id, virtual_path(), NGTCP2_PROTO_VER_V1,
                               &callbacks, &settings, &limits, memory_.functions(), this);
  }
  if (status != 0) throw std::bad_alloc();
  if (!context_.tls)
    context_.tls = std::make_shared<TlsIdentity>(context_.self.keys, context_.fast_aes);
  tls_.emplace(*context_.tls, peer_key_, first_packet == nullptr, connection_);
}

}  // namespace warren::detail
