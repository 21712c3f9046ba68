#pragma once

#include <memory>
#include <utility>

#include <asio/async_result.hpp>
#include <asio/awaitable.hpp>
#include <asio/buffer.hpp>

#include <warren/completion.hpp>
#include <warren/node_id.hpp>
#include <warren/path.hpp>

namespace warren {
namespace detail {
class StreamState;
}

/// An encrypted, reliable byte stream to an authenticated peer: an Asio `AsyncReadStream` and
/// `AsyncWriteStream`. Use it on its node's executor, with one read and one write at a time.
///
/// Errors: `eof` after the peer's last byte; `connection_reset` if the peer aborted or closed its
/// node; `broken_pipe` if it no longer reads; `timed_out` after too long without a path;
/// `operation_aborted` after a cancellation, `close` or the end of this node.
/// A cancelled read or write has moved no bytes, and the stream stays usable.
class Stream {
 public:
  using executor_type = asio::any_io_executor;

  /// An empty stream, which can only be assigned to or destroyed.
  Stream() = default;
  // Only the library makes a stream this way.
  /// @cond
  explicit Stream(std::shared_ptr<detail::StreamState> state);
  /// @endcond
  Stream(Stream&&) noexcept = default;
  Stream& operator=(Stream&& other) noexcept;
  /// As `close`.
  ~Stream();

  executor_type get_executor() const;
  const NodeId& peer() const;
  /// The path in use, or the last one once the stream has ended.
  Path path() const;

  template <class Buffers, class Token>
  auto async_read_some(const Buffers& buffers, Token&& token) {
    return asio::async_initiate<Token, void(std::error_code, std::size_t)>(
        [this](auto handler, asio::mutable_buffer buffer) {
          read(buffer, detail::make_completion(std::move(handler), get_executor()));
        },
        token, first_of<asio::mutable_buffer>(buffers));
  }

  /// Completes once the bytes are queued, and waits while the peer is not taking them.
  template <class Buffers, class Token>
  auto async_write_some(const Buffers& buffers, Token&& token) {
    return asio::async_initiate<Token, void(std::error_code, std::size_t)>(
        [this](auto handler, asio::const_buffer buffer) {
          write(buffer, detail::make_completion(std::move(handler), get_executor()));
        },
        token, first_of<asio::const_buffer>(buffers));
  }

  /// Returns once the peer's node has all that was written. It counts as a write, and throws as
  /// one.
  asio::awaitable<void> flush();

  /// Half-close: the peer reads `eof` after what was written, and can still send.
  void shutdown_send();
  /// Stops reading, and ends the sending side as `shutdown_send` does.
  void close();
  /// Discards what is unsent. The peer reads an error and not `eof`.
  void abort();

 private:
  template <class Buffer, class Buffers>
  static Buffer first_of(const Buffers& buffers) {
    const auto end = asio::buffer_sequence_end(buffers);
    for (auto it = asio::buffer_sequence_begin(buffers); it != end; ++it) {
      if (const Buffer buffer(*it); buffer.size() > 0) return buffer;
    }
    return {};
  }

  void read(asio::mutable_buffer buffer, std::unique_ptr<detail::Completion> completion);
  void write(asio::const_buffer buffer, std::unique_ptr<detail::Completion> completion);

  std::shared_ptr<detail::StreamState> state_;
};

}  // namespace warren
