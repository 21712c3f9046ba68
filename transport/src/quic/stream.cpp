#include <utility>

#include <asio/use_awaitable.hpp>

#include <warren/stream.hpp>

#include "transport/src/quic/stream_state.hpp"

namespace warren {
namespace {

asio::awaitable<void> flush_stream(std::shared_ptr<detail::StreamState> state) {
  auto begin = [&state](auto handler) {
    state->flush(detail::make_completion(std::move(handler), state->executor()));
  };
  co_await asio::async_initiate<const asio::use_awaitable_t<>&, void(std::error_code, std::size_t)>(
      begin, asio::use_awaitable);
}

}  // namespace

Stream::Stream(std::shared_ptr<detail::StreamState> state) : state_(std::move(state)) {}

Stream& Stream::operator=(Stream&& other) noexcept {
  if (this != &other) {
    close();
    state_ = std::move(other.state_);
  }
  return *this;
}

Stream::~Stream() { close(); }

Stream::executor_type Stream::get_executor() const { return state_->executor(); }
const NodeId& Stream::peer() const { return state_->peer(); }
Path Stream::path() const { return state_->path(); }

asio::awaitable<void> Stream::flush() { return flush_stream(state_); }

void Stream::shutdown_send() { state_->shutdown_send(); }

void Stream::close() {
  if (state_) state_->close();
}

void Stream::abort() {
  if (state_) state_->abort(detail::ResetCode::aborted);
}

void Stream::read(asio::mutable_buffer buffer, std::unique_ptr<detail::Completion> completion) {
  state_->read({static_cast<std::uint8_t*>(buffer.data()), buffer.size()}, std::move(completion));
}

void Stream::write(asio::const_buffer buffer, std::unique_ptr<detail::Completion> completion) {
  state_->write({static_cast<const std::uint8_t*>(buffer.data()), buffer.size()},
                std::move(completion));
}

}  // namespace warren
