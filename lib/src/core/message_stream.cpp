#include <algorithm>
#include <atomic>

#include <asio/error.hpp>
#include <asio/use_awaitable.hpp>

#include <warren/error.hpp>
#include <warren/message_stream.hpp>

#include "crypto/src/bytes.hpp"
#include "lib/src/core/ticket_lock.hpp"

namespace warren {
namespace detail {
namespace {

constexpr std::size_t message_length_size = 4;
constexpr std::size_t max_overlapping_sends = 1024;
// A message's memory grows with what has arrived, and not with what its length claims.
constexpr std::size_t first_message_room = 16 << 10;

[[noreturn]] void throw_over_limit(std::size_t size, std::size_t max_size) {
  throw std::system_error(make_error_code(asio::error::message_size),
                          "a message has " + std::to_string(size) + " bytes, and the limit is " +
                              std::to_string(max_size));
}

}  // namespace

class MessageStreamState {
 public:
  MessageStreamState(Stream wrapped, std::size_t limit)
      : stream(std::move(wrapped)), max_size(limit) {}

  static Task<> send(std::shared_ptr<MessageStreamState> self, std::string frame) {
    const std::shared_ptr<TicketLock::Ticket> ticket = self->sending_->take();
    if (!ticket) throw std::system_error(Error::limit_reached, "too many messages wait to be sent");
    const OnExit release([&] { self->sending_->release(ticket); });
    if (!ticket->at_once)
      co_await TicketLock::wait(self->sending_, ticket, self->stream.get_executor());
    std::size_t written = 0;
    try {
      while (written < frame.size()) {
        written += co_await self->stream.async_write_some(asio::buffer(frame) + written,
                                                          asio::use_awaitable);
      }
    } catch (const std::system_error& error) {
      // The next message would be taken for the rest of this one.
      if (written > 0 && is_aborted(error)) self->stream.abort();
      throw;
    }
  }

  static Task<std::string> receive(std::shared_ptr<MessageStreamState> self) {
    if (self->receiving_.exchange(true))
      throw std::system_error(make_error_code(asio::error::in_progress));
    const OnExit end([&] { self->receiving_ = false; });
    try {
      for (asio::mutable_buffer room = self->next_room(); room.size() > 0; room = self->next_room())
        self->received_ += co_await self->stream.async_read_some(room, asio::use_awaitable);
    } catch (const std::system_error& error) {
      if (error.code() != asio::error::eof || self->received_ == 0) throw;
      throw std::system_error(Error::protocol_violation, "the stream ends inside a message");
    }
    self->received_ = 0;
    co_return std::exchange(self->message_, {});
  }

  Stream stream;
  const std::size_t max_size;

 private:
  /// Where the next bytes go. Empty once the message is whole.
  asio::mutable_buffer next_room() {
    if (received_ < message_length_size) return asio::buffer(length_) + received_;
    const std::size_t size = load<std::uint32_t>(length_.data());
    if (size > max_size) {
      stream.abort();
      throw_over_limit(size, max_size);
    }
    const std::size_t have = received_ - message_length_size;
    if (have == message_.size())
      message_.resize(std::min(size, std::max(2 * have, first_message_room)));
    return asio::buffer(message_) + have;
  }

  const std::shared_ptr<TicketLock> sending_ = std::make_shared<TicketLock>(max_overlapping_sends);

  std::atomic<bool> receiving_ = false;
  std::array<std::uint8_t, message_length_size> length_{};
  std::string message_;
  /// Of the length and the message.
  std::size_t received_ = 0;
};

}  // namespace detail

MessageStream::MessageStream(Stream stream, std::size_t max_size) {
  if (max_size > UINT32_MAX) {
    throw std::system_error(make_error_code(asio::error::invalid_argument),
                            "the limit of a message must be under 4 GiB");
  }
  state_ = std::make_shared<detail::MessageStreamState>(std::move(stream), max_size);
}

MessageStream& MessageStream::operator=(MessageStream&& other) noexcept {
  MessageStream old(std::move(other));
  std::swap(state_, old.state_);
  return *this;
}

MessageStream::~MessageStream() {
  if (state_) state_->stream.close();
}

asio::awaitable<void> MessageStream::send(std::string_view message) {
  if (message.size() > state()->max_size)
    detail::throw_over_limit(message.size(), state_->max_size);
  std::string frame = detail::field_of(detail::encode(static_cast<std::uint32_t>(message.size())));
  frame.append(message);
  return detail::MessageStreamState::send(state_, std::move(frame));
}

asio::awaitable<std::string> MessageStream::receive() {
  return detail::MessageStreamState::receive(state());
}

Stream& MessageStream::stream() { return state()->stream; }

bool MessageStream::is_open() const { return state_ && state_->stream.is_open(); }

const std::shared_ptr<detail::MessageStreamState>& MessageStream::state() const {
  if (!state_) detail::throw_empty("message stream");
  return state_;
}

}  // namespace warren
