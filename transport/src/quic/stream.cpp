#include <utility>

#include <asio/use_awaitable.hpp>

#include <warren/stream.hpp>

#include "transport/src/quic/stream_state.hpp"

namespace warren {
namespace {

asio::awaitable<void> flush_stream(std::shared_ptr<detail::StreamState> state) {
  auto begin = [&state](auto handler) {
    // Out of the frame, which another thread may end before this has returned.
    const std::shared_ptr<detail::StreamState> stream = std::move(state);
    const detail::NodeLock lock(stream->serializer());
    stream->flush(detail::make_completion(std::move(handler), stream->serializer()->executor()));
  };
  co_await asio::async_initiate<const asio::use_awaitable_t<>&, void(std::error_code, std::size_t)>(
      begin, asio::use_awaitable);
}

}  // namespace

void detail::throw_empty(const char* handle) {
  throw std::system_error(make_error_code(asio::error::bad_descriptor),
                          std::string("the ") + handle + " is empty or moved from");
}

Stream::Stream(std::shared_ptr<detail::StreamState> state) : state_(std::move(state)) {}

Stream& Stream::operator=(Stream&& other) noexcept {
  Stream old(std::move(other));
  std::swap(state_, old.state_);
  std::swap(executor_, old.executor_);
  return *this;
}

Stream::~Stream() {
  if (!state_) return;
  const detail::NodeLock lock(state_->serializer());
  state_->close();
  state_.reset();
}

bool Stream::is_open() const {
  if (!state_) return false;
  const detail::NodeLock lock(state_->serializer());
  return !state_->released();
}

Stream::executor_type Stream::get_executor() const {
  return executor_ ? executor_ : node_executor();
}

const NodeId& Stream::peer() const { return state().peer(); }

Path Stream::path() const {
  const detail::NodeLock lock(state().serializer());
  return state_->path();
}

asio::awaitable<void> Stream::flush() { return flush_stream(state().shared_from_this()); }

void Stream::set_priority(int priority) {
  const detail::NodeLock lock(state().serializer());
  state_->set_priority(priority);
}

void Stream::set_outage_timeout(std::chrono::nanoseconds timeout) {
  if (timeout < std::chrono::seconds(1) || timeout > std::chrono::hours(24)) {
    throw std::system_error(make_error_code(asio::error::invalid_argument),
                            "a stream's outage timeout must be 1 s to 24 h");
  }
  const detail::NodeLock lock(state().serializer());
  state_->set_outage_timeout(timeout);
}

void Stream::shutdown_send() {
  const detail::NodeLock lock(state().serializer());
  state_->shutdown_send();
}

void Stream::close() {
  if (!state_) return;
  const detail::NodeLock lock(state_->serializer());
  state_->close();
}

void Stream::abort() {
  if (!state_) return;
  const detail::NodeLock lock(state_->serializer());
  state_->abort(detail::ResetCode::aborted);
}

detail::StreamState& Stream::state() const {
  if (!state_) detail::throw_empty("stream");
  return *state_;
}

const Stream::executor_type& Stream::node_executor() const {
  return state().serializer()->executor();
}

void Stream::read(asio::mutable_buffer buffer, std::unique_ptr<detail::Completion> completion) {
  const detail::NodeLock lock(state_->serializer());
  state_->read({static_cast<std::uint8_t*>(buffer.data()), buffer.size()}, std::move(completion));
}

void Stream::write(asio::const_buffer buffer, std::size_t offered,
                   std::unique_ptr<detail::Completion> completion) {
  const detail::NodeLock lock(state_->serializer());
  state_->write({static_cast<const std::uint8_t*>(buffer.data()), buffer.size()}, offered,
                std::move(completion));
}

}  // namespace warren
