// The state behind a public `Stream`.
#pragma once

#include <warren/completion.hpp>
#include <warren/node_id.hpp>
#include <warren/path.hpp>

#include "transport/src/quic/byte_queue.hpp"
#include "transport/src/quic/receive_window.hpp"
#include "transport/src/runtime/serializer.hpp"

namespace warren::detail {

inline constexpr std::size_t max_service_name = 64;

/// Why a stream or session was ended, as QUIC's application error code.
enum class ResetCode : std::uint8_t { closed, aborted, service_not_found, limit_reached, refused };

class StreamState;

/// What a stream needs of its session.
class StreamHost {
 public:
  /// The node buffers so much that a writer gets only `least_unsent`.
  virtual bool short_of_memory() const = 0;
  /// How much a stream may hold that is unsent or unacknowledged.
  virtual std::size_t send_buffer() const = 0;
  /// These bytes stay in `outgoing` until they are acknowledged.
  virtual void on_queued(std::size_t size) = 0;
  virtual void on_data_to_send(StreamState& stream) = 0;
  virtual void on_priority_set(StreamState& stream) = 0;
  virtual void set_outage_timeout(StreamState& stream, Duration timeout) = 0;
  /// Received bytes were read or discarded, so the peer may send as many again.
  virtual void on_consumed(StreamState& stream, std::size_t size) = 0;
  /// An application has accepted one of the peer's streams.
  virtual void on_stream_taken() = 0;
  /// The user is done with the stream. Without a `reset`, what was written still goes out.
  virtual void on_released(StreamState& stream, std::optional<ResetCode> reset) = 0;
  virtual Path path() const = 0;

 protected:
  ~StreamHost() = default;
};

/// The buffers and pending operations of one stream, shared by its `Stream` and its session. It
/// outlives either.
///
/// The opener sends the service's name after its length. The other end answers with one zero byte,
/// or resets the stream.
class StreamState : public std::enable_shared_from_this<StreamState> {
 public:
  /// Unsent bytes beyond this wait in the writer: a few batches' worth keeps the sender busy.
  static constexpr std::size_t max_unsent = 256 << 10;
  static constexpr std::size_t least_unsent = 4 << 10;
  /// In each direction, including what is unacknowledged: this much always, and the most while the
  /// node has memory to spare.
  static constexpr std::size_t assured_buffer = 12 << 20;
  static constexpr std::size_t max_buffered = 64 << 20;

  /// `service` is empty for a stream that the peer opened.
  StreamState(StreamHost& host, std::shared_ptr<Serializer> serializer, const NodeId& peer,
              std::int64_t id, std::string_view service);

  // For the user.
  const std::shared_ptr<Serializer>& serializer() const { return serializer_; }
  const NodeId& peer() const { return peer_; }
  Path path() const { return host_ != nullptr ? host_->path() : last_path_; }
  void read(ByteSpan buffer, std::unique_ptr<Completion> completion);
  /// `offered` also counts the buffers that follow `bytes`.
  void write(ByteView bytes, std::size_t offered, std::unique_ptr<Completion> completion);
  void flush(std::unique_ptr<Completion> completion);
  void set_priority(int priority);
  void set_outage_timeout(Duration timeout);
  void shutdown_send();
  void close();
  void abort(ResetCode code);

  // For whoever opens or accepts it.
  bool accepted() const { return phase_ == Phase::open; }
  std::error_code failure() const { return read_error_; }
  const std::string& service() const { return service_; }
  void accept();
  /// An application has it now.
  void on_taken();
  bool detached() const { return host_ == nullptr; }
  std::size_t unread() const { return incoming_.size(); }

  // For the session.
  std::int64_t id() const { return id_; }
  /// True once, when the name of the service is whole.
  bool take_request();
  void on_data(ByteView bytes, bool last);
  void on_acknowledged(std::size_t size);
  void on_reset(std::uint64_t code);
  void on_send_refused();
  /// Completes the operations that can go on. Not called from inside QUIC.
  void wake();
  /// Resets the stream, whose user gets `timed_out` after what has arrived.
  void time_out();
  void detach(std::error_code error);

  ByteQueue& outgoing() { return outgoing_; }
  bool wants_to_send() const { return !refused_ && (outgoing_.untaken() > 0 || fin_ == Fin::due); }
  /// Higher goes first. A stream's first packet has its name or its answer, on which a `connect`
  /// waits, so no priority holds that back.
  std::pair<bool, int> precedence() const { return {!started, priority_}; }
  bool fin_due() const { return fin_ == Fin::due; }
  void on_fin_sent() { fin_ = Fin::sent; }
  /// The user ended the sending side, and the peer does not have all of it yet.
  bool draining() const { return fin_ != Fin::none && !refused_ && !finished; }
  bool released() const { return released_; }

  /// The session's own notes.
  bool queued = false;
  /// Some of its bytes have been sent.
  bool started = false;
  /// By flow control, until the peer opens the window.
  bool blocked = false;
  bool touched = false;
  bool finished = false;
  bool timed_out = false;
  /// In place of the node's, and counted from `outage_timeout_set` at the earliest.
  std::optional<Duration> outage_timeout;
  Time outage_timeout_set{};
  ReceiveWindow window;

 private:
  enum class Phase : std::uint8_t { awaiting_name, named, offered, awaiting_answer, open };
  enum class Fin : std::uint8_t { none, due, sent };
  class WriteTurn;

  void queue(ByteView bytes);
  void fail(std::error_code error);
  ByteView read_header(ByteView bytes);
  void begin_write(ByteView bytes, std::size_t offered, std::unique_ptr<Completion> completion);
  void consumed(std::size_t size);
  void release(std::optional<ResetCode> reset);
  void cancel_on_signal(std::unique_ptr<Completion> StreamState::* pending,
                        std::uint64_t StreamState::* count);
  void wake_reader();
  void wake_writer();

  StreamHost* host_;
  std::shared_ptr<Serializer> serializer_;
  NodeId peer_;
  std::int64_t id_;
  Phase phase_;
  std::string service_;
  Path last_path_;
  bool released_ = false;

  ByteQueue incoming_;
  /// Reported after the last byte.
  std::error_code read_error_;
  std::unique_ptr<Completion> reader_;
  std::uint64_t reads_ = 0;
  ByteSpan read_buffer_;
  std::size_t read_size_ = 0;
  /// Bytes that never entered `incoming_`, and that the peer has not been credited with yet.
  std::size_t owed_ = 0;

  ByteQueue outgoing_;
  int priority_ = 0;
  Fin fin_ = Fin::none;
  bool refused_ = false;
  /// Written bytes were dropped before the peer had them.
  std::error_code undelivered_;
  std::error_code write_error_;
  std::unique_ptr<Completion> writer_;
  std::uint64_t writes_ = 0;
  /// Empty for a flush.
  ByteView write_bytes_;
  std::size_t write_offered_ = 0;
  /// Of the last write, if that may be a piece of a larger one.
  const WriteTurn* turn_ = nullptr;
};

}  // namespace warren::detail
