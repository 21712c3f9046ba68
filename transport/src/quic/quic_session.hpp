// The QUIC connection, on ngtcp2.
#pragma once

#include <deque>
#include <map>

#include "transport/src/quic/datagram_queue.hpp"
#include "transport/src/quic/ngtcp2_names.hpp"
#include "transport/src/quic/pacer.hpp"
#include "transport/src/quic/session.hpp"
#include "transport/src/quic/sparse_memory.hpp"
#include "transport/src/quic/tls.hpp"

namespace warren::detail {

class QuicSession final : public Session, private LinkUser, private StreamHost {
 public:
  QuicSession(SessionContext& context, Link& link, const PublicKey& peer, bool client);
  ~QuicSession() override;

  bool established() const override { return established_ && !error_; }
  std::error_code error() const override { return error_; }
  AsyncEvent& changed() override { return changed_; }
  Bytes write_client_flight() override;
  Bytes answer_client_flight(ByteView flight) override;
  void take_server_flight(ByteView flight, Duration rtt) override;
  std::shared_ptr<StreamState> open_stream(std::string_view service) override;
  bool can_send_datagram() const override {
    return established() && datagrams_.size() < enough_queued_datagrams;
  }
  void send_datagram(std::initializer_list<ByteView> parts) override;
  Duration datagram_delay() const override;
  Time last_used() const override;
  std::size_t undelivered() const override;
  void close(std::error_code error) override;

 private:
  friend struct QuicCallbacks;
  using SendQueue = std::list<std::shared_ptr<StreamState>>;

  /// ngtcp2 tells the peer of new room whenever there is half as much as it first offered.
  static constexpr std::size_t first_session_window = 2 << 20;

  void on_payload(ByteView payload) override;
  void on_batch_end() override;
  void on_path_restored(bool moved) override;
  Time stall_time() const override;
  void on_link_lost() override;

  bool short_of_memory() const override { return context_.buffers.tight(); }
  std::size_t send_buffer() const override;
  void on_queued(std::size_t size) override;
  void on_data_to_send(StreamState& stream) override;
  void on_priority_set(StreamState& stream) override;
  void on_consumed(StreamState& stream, std::size_t size) override;
  void on_stream_taken() override;
  void on_released(StreamState& stream, std::optional<ResetCode> reset) override;
  Path path() const override { return link_.path(); }

  // In connection.cpp.
  void create_connection(const ngtcp2_pkt_hd* first_packet);
  static const ngtcp2_path* virtual_path();

  // In first_flights.cpp.
  Bytes write_flight(std::size_t size);

  // In writer.cpp.
  /// Moves a stream of `sending_` behind all that have its precedence or a higher one.
  void requeue(SendQueue::iterator stream);
  void schedule_flush();
  void flush();
  /// Returns ngtcp2's answer to the last write, which is positive if there may be more to send.
  ngtcp2_ssize send_burst(ngtcp2_tstamp time);
  std::size_t short_packet_room(const ngtcp2_conn_info& info, ngtcp2_tstamp time) const;
  ngtcp2_ssize write_packet(ByteSpan out, std::size_t size, ngtcp2_tstamp time);
  ngtcp2_ssize write_datagram(ByteSpan out, ngtcp2_tstamp time);
  ngtcp2_ssize write_stream(StreamState& stream, ByteSpan out, ngtcp2_tstamp time);
  void send_last_acknowledgement();
  void send_twice(ByteView payload);
  void send_close(const ngtcp2_ccerr& reason);

  // In clock.cpp.
  /// Never less than it returned before.
  ngtcp2_tstamp clock();
  /// Takes up to `wait` off the time that has passed since the clock was last read.
  void discount(Duration wait);
  /// Handles the timers that are due, and returns QUIC's time. None if that ended the session.
  std::optional<ngtcp2_tstamp> catch_up();
  void set_timer(ngtcp2_tstamp time, ngtcp2_tstamp at_latest);
  void forget_last_path();

  // In outage.cpp.
  void set_outage_timeout(StreamState& stream, Duration timeout) override;
  void review_outage();

  // In flow_control.cpp.
  void open_session_window();
  void credit(StreamState& stream, std::size_t size);
  void return_window(const StreamState& stream);

  StreamState& add_stream(std::int64_t id, std::string_view service);
  void touch(StreamState& stream);
  void count_buffers();
  void shed();
  void settle_streams();
  void retry_blocked();
  void retire_if_done(StreamState& stream);
  void forget_connection();
  void fail(int quic_error);
  void end(std::error_code error);

  SessionContext& context_;
  Link& link_;
  bool client_;
  PublicKey peer_key_;
  NodeId peer_;
  SparseMemory memory_;
  ngtcp2_conn* connection_ = nullptr;
  std::optional<TlsHandshake> tls_;
  /// When a flight was written to go outside the link, until the peer shows whether it took it.
  std::optional<Time> flight_written_;
  /// Kept during the handshake: the client takes whichever answer reaches it first.
  Bytes server_flight_;
  bool established_ = false;
  bool confirmed_ = false;
  std::error_code error_;
  /// How far QUIC's clock is ahead of the runtime's. It jumps to reach a timer early.
  Duration clock_lead_{};
  ngtcp2_tstamp last_reading_ = 0;
  ngtcp2_tstamp last_received_ = 0;
  Time last_used_;
  /// Unread and unacknowledged, in all streams.
  std::size_t buffered_ = 0;
  BufferBudget::Share share_;

  std::map<std::int64_t, std::shared_ptr<StreamState>> streams_;
  /// Those with something to send, by precedence and then in turn.
  SendQueue sending_;
  /// Those that QUIC told something since they were last woken.
  std::vector<std::shared_ptr<StreamState>> touched_;
  DatagramQueue datagrams_;
  bool datagrams_turn_ = true;

  Pacer pacer_;
  /// Until this node opens or accepts a stream, the peer has only `first_session_window` to fill.
  bool window_open_ = false;
  /// Room in the session's window that is to be taken back, as the peer uses it.
  std::size_t excess_window_ = 0;
  bool peer_outlasts_gaps_ = false;
  /// The bytes in flight when packets could pass again, for as long as that has not changed.
  std::uint64_t flight_at_restore_ = 0;
  /// The bytes in flight after the last burst. Only an acknowledgement lowers it, and a relay can
  /// forge none.
  std::uint64_t flight_after_burst_ = 0;
  /// The last time that it fell, that it was 0, or that packets could pass again.
  Time last_progress_{};
  /// The link has moved, and nothing was acknowledged since.
  bool path_unproven_ = false;
  bool flush_scheduled_ = false;
  Timer timer_;
  bool has_blocked_ = false;
  Timer unblock_timer_;
  /// Set while a stream has an outage timeout of its own.
  Timer outage_timer_;
  AsyncEvent changed_;
  std::shared_ptr<void> life_ = std::make_shared<char>();
};

}  // namespace warren::detail
