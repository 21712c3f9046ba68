#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>

#include <warren/stream.hpp>

namespace warren {
namespace detail {
class MessageStreamState;
}

/// Whole messages on a stream, each after its length in four bytes, least significant first. Any
/// thread may use it. Its calls throw what the stream's do, and `bad_descriptor` if it is empty.
class MessageStream {
 public:
  static constexpr std::size_t default_max_size = 1 << 20;

  MessageStream() = default;
  /// `max_size` holds in both directions. Throws `invalid_argument` unless it is under 4 GiB.
  explicit MessageStream(Stream stream, std::size_t max_size = default_max_size);
  MessageStream(MessageStream&&) noexcept = default;
  MessageStream& operator=(MessageStream&& other) noexcept;
  /// Closes the stream.
  ~MessageStream();

  /// Returns once the message is queued. Sends that overlap go in turn, and beyond 1,024 of them
  /// throw `Error::limit_reached`. Throws `message_size`, and sends nothing, for one that is too
  /// large. Cancelling a send that is partly queued aborts the stream.
  asio::awaitable<void> send(std::string_view message);
  /// One at a time: a second throws `in_progress`. Cancelling loses nothing. Throws `eof` after the
  /// last message, and `Error::protocol_violation` if the stream ends inside one. For one that is
  /// too large, it aborts the stream and throws `message_size`.
  asio::awaitable<std::string> receive();

  /// For `peer`, `flush`, `shutdown_send` and the rest. No byte beyond a message is read, so plain
  /// bytes may follow one.
  Stream& stream();
  bool is_open() const;

 private:
  const std::shared_ptr<detail::MessageStreamState>& state() const;

  std::shared_ptr<detail::MessageStreamState> state_;
};

}  // namespace warren
