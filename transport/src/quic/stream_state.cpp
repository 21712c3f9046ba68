#include "transport/src/quic/stream_state.hpp"

#include <asio/error.hpp>

#include <warren/error.hpp>

namespace warren::detail {
namespace {

// The most that `asio::async_write` offers at once.
constexpr std::size_t composed_write_piece = 65536;

}  // namespace

/// `asio::async_write` is a chain of writes, each started by the handler of the one before. So the
/// stream stays with that handler until it has started another or returned.
class StreamState::WriteTurn final : public Upcall {
 public:
  explicit WriteTurn(StreamState& stream) : stream_(stream.shared_from_this()) {
    stream.turn_ = this;
  }
  ~WriteTurn() override {
    const NodeLock lock(stream_->serializer_);
    if (stream_->turn_ != this) return;
    stream_->turn_ = nullptr;
    stream_->wake_writer();
  }

  void begin() override { thread_ = std::this_thread::get_id(); }
  /// The one that runs the handler, or none before that.
  std::thread::id thread() const { return thread_; }

 private:
  std::shared_ptr<StreamState> stream_;
  std::atomic<std::thread::id> thread_;
};

StreamState::StreamState(StreamHost& host, std::shared_ptr<Serializer> serializer,
                         const NodeId& peer, std::int64_t id, std::string_view service)
    : host_(&host),
      serializer_(std::move(serializer)),
      peer_(peer),
      id_(id),
      phase_(service.empty() ? Phase::awaiting_name : Phase::awaiting_answer) {
  if (service.empty()) return;
  queue(encode(static_cast<std::uint8_t>(service.size())));
  queue(bytes_of(service));
}

void StreamState::read(ByteSpan buffer, std::unique_ptr<Completion> completion) {
  if (reader_ || buffer.empty()) {
    complete(completion, reader_ ? asio::error::in_progress : std::error_code());
    return;
  }
  reader_ = std::move(completion);
  read_buffer_ = buffer;
  cancel_on_signal(&StreamState::reader_, &StreamState::reads_);
  wake_reader();
}

void StreamState::write(ByteView bytes, std::size_t offered,
                        std::unique_ptr<Completion> completion) {
  if (bytes.empty()) {
    complete(completion, {});
  } else {
    begin_write(bytes, offered, std::move(completion));
  }
}

void StreamState::flush(std::unique_ptr<Completion> completion) {
  begin_write({}, 0, std::move(completion));
}

void StreamState::begin_write(ByteView bytes, std::size_t offered,
                              std::unique_ptr<Completion> completion) {
  if (turn_ != nullptr && turn_->thread() == std::this_thread::get_id()) {
    turn_ = nullptr;
    complete(writer_, asio::error::in_progress);
  }
  // While the handler runs, a write of another thread may be the answer to its future. It waits.
  if (writer_ || (turn_ != nullptr && turn_->thread() == std::thread::id())) {
    complete(completion, asio::error::in_progress);
    return;
  }
  writer_ = std::move(completion);
  write_bytes_ = bytes;
  write_offered_ = offered;
  cancel_on_signal(&StreamState::writer_, &StreamState::writes_);
  wake_writer();
}

void StreamState::set_priority(int priority) {
  priority_ = priority;
  if (host_ != nullptr) host_->on_priority_set(*this);
}

void StreamState::set_outage_timeout(Duration timeout) {
  if (host_ != nullptr) host_->set_outage_timeout(*this, timeout);
}

void StreamState::shutdown_send() {
  if (write_error_) return;
  write_error_ = asio::error::broken_pipe;
  fin_ = Fin::due;
  wake_writer();
  host_->on_data_to_send(*this);
}

void StreamState::close() {
  if (released_) return;
  complete(writer_, asio::error::operation_aborted);
  shutdown_send();
  release(std::nullopt);
}

void StreamState::abort(ResetCode code) {
  if (released_) return;
  refused_ = true;
  release(code);
}

void StreamState::accept() {
  phase_ = Phase::open;
  if (host_ == nullptr) return;
  queue(encode(std::uint8_t{0}));
  host_->on_data_to_send(*this);
}

void StreamState::on_taken() {
  if (host_ != nullptr) host_->on_stream_taken();
}

bool StreamState::take_request() {
  if (phase_ != Phase::named || released_) return false;
  phase_ = Phase::offered;
  return true;
}

void StreamState::on_data(ByteView bytes, bool last) {
  const std::size_t size = bytes.size();
  bytes = released_ ? ByteView() : read_header(bytes);
  if (reader_ && incoming_.size() == 0 && !bytes.empty()) {
    // Straight into the waiting read, which `wake` completes after the batch.
    const std::size_t direct = std::min(bytes.size(), read_buffer_.size() - read_size_);
    std::memcpy(read_buffer_.data() + read_size_, bytes.data(), direct);
    read_size_ += direct;
    bytes = bytes.subspan(direct);
  }
  incoming_.append(bytes);
  owed_ += size - bytes.size();
  if (last && !read_error_) read_error_ = asio::error::eof;
}

void StreamState::on_acknowledged(std::size_t size) { outgoing_.drop(size); }

void StreamState::on_reset(std::uint64_t code) {
  if (read_error_) return;
  read_error_ = asio::error::connection_reset;
  if (phase_ != Phase::awaiting_answer) return;
  if (code == static_cast<std::uint64_t>(ResetCode::service_not_found)) {
    read_error_ = Error::service_not_found;
  } else if (code == static_cast<std::uint64_t>(ResetCode::limit_reached)) {
    read_error_ = Error::limit_reached;
  } else if (code == static_cast<std::uint64_t>(ResetCode::refused)) {
    read_error_ = Error::refused;
  }
}

void StreamState::on_send_refused() {
  refused_ = true;
  if (!write_error_) write_error_ = asio::error::broken_pipe;
}

void StreamState::wake() {
  consumed(std::exchange(owed_, 0));
  wake_reader();
  wake_writer();
  // Nobody will ever take a stream that ended before it had a name.
  if (phase_ == Phase::awaiting_name && read_error_) abort(ResetCode::aborted);
}

void StreamState::time_out() {
  fail(asio::error::timed_out);
  timed_out = refused_ = true;
  host_->on_released(*this, ResetCode::aborted);
}

void StreamState::detach(std::error_code error) {
  last_path_ = path();
  host_ = nullptr;
  fail(error);
  outgoing_.clear();
}

void StreamState::fail(std::error_code error) {
  if (!read_error_) read_error_ = error;
  if (!write_error_) write_error_ = error;
  if (outgoing_.size() > 0 && !undelivered_) undelivered_ = refused_ ? write_error_ : error;
  wake_reader();
  wake_writer();
}

void StreamState::queue(ByteView bytes) {
  outgoing_.append(bytes);
  host_->on_queued(bytes.size());
}

ByteView StreamState::read_header(ByteView bytes) {
  if (phase_ == Phase::awaiting_answer && !bytes.empty()) {
    phase_ = Phase::open;
    return bytes.subspan(1);
  }
  while (phase_ == Phase::awaiting_name && !bytes.empty()) {
    service_ += static_cast<char>(bytes[0]);
    bytes = bytes.subspan(1);
    if (service_.size() > static_cast<std::uint8_t>(service_[0])) {
      service_.erase(0, 1);
      phase_ = Phase::named;
    }
  }
  return bytes;
}

void StreamState::consumed(std::size_t size) {
  if (size > 0 && host_ != nullptr) host_->on_consumed(*this, size);
}

void StreamState::release(std::optional<ResetCode> reset) {
  const auto alive = shared_from_this();
  released_ = true;
  read_error_ = write_error_ = asio::error::operation_aborted;
  const std::size_t discarded = incoming_.size();
  incoming_.clear();
  consumed(discarded);
  wake_reader();
  wake_writer();
  if (host_ != nullptr) host_->on_released(*this, reset);
}

void StreamState::cancel_on_signal(std::unique_ptr<Completion> StreamState::* pending,
                                   std::uint64_t StreamState::* count) {
  const std::uint64_t number = ++(this->*count);
  asio::cancellation_slot slot = (this->*pending)->slot();
  if (!slot.is_connected()) return;
  // It stays in the slot after the operation, since only the handler's executor may clear that.
  slot.assign([weak = weak_from_this(), pending, count, number](asio::cancellation_type) {
    const auto self = weak.lock();
    if (!self) return;
    const NodeLock lock(self->serializer_);
    if ((*self).*count == number) complete((*self).*pending, asio::error::operation_aborted);
  });
}

void StreamState::wake_reader() {
  if (!reader_) return;
  const std::size_t queued_size = incoming_.read(read_buffer_.subspan(read_size_));
  if (const std::size_t size = std::exchange(read_size_, 0) + queued_size; size > 0) {
    complete(reader_, {}, size);
    consumed(queued_size);
  } else if (read_error_) {
    complete(reader_, read_error_);
  }
}

void StreamState::wake_writer() {
  if (!writer_ || turn_ != nullptr) return;
  if (write_bytes_.empty()) {
    if (outgoing_.size() == 0 && !undelivered_) complete(writer_, {});
    if (undelivered_ || refused_) complete(writer_, undelivered_ ? undelivered_ : write_error_);
    return;
  }
  if (write_error_) {
    complete(writer_, write_error_);
    return;
  }
  const std::size_t most = host_->short_of_memory() ? least_unsent : max_unsent;
  const std::size_t buffer = host_->send_buffer();
  const std::size_t room = std::min(most - std::min(most, outgoing_.untaken()),
                                    buffer - std::min(buffer, outgoing_.size()));
  // Waiting for real room spares a bulk writer a wake-up for every few packets.
  if (room < std::min(write_bytes_.size(), most / 2)) return;
  const std::size_t size = std::min(room, write_bytes_.size());
  queue(write_bytes_.first(size));
  const bool piece = size < write_offered_ || size == composed_write_piece;
  complete(writer_, {}, size, piece ? std::make_unique<WriteTurn>(*this) : nullptr);
  host_->on_data_to_send(*this);
}

}  // namespace warren::detail
