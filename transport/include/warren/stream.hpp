#pragma once

#include <chrono>
#include <memory>
#include <utility>

#include <asio/async_result.hpp>
#include <asio/awaitable.hpp>
#include <asio/buffer.hpp>
#include <asio/error.hpp>

#include <warren/completion.hpp>
#include <warren/node_id.hpp>
#include <warren/path.hpp>

namespace warren {
namespace detail {
class StreamState;

/// For a handle that is empty or moved from.
[[noreturn]] void throw_empty(const char* handle);
}  // namespace detail

/// An encrypted, reliable byte stream to an authenticated peer: an Asio `AsyncReadStream` and
/// `AsyncWriteStream`. Any thread may use it, with one read and one write at a time: a second one
/// fails with `in_progress`, and has moved no bytes.
///
/// Errors: `eof` after the peer's last byte; `connection_reset` if the peer aborted or closed its
/// node; `broken_pipe` if it no longer reads; `timed_out` after too long without a path;
/// `operation_aborted` after a cancellation, `close` or the end of this node; `bad_descriptor` if
/// the stream is empty or moved from.
/// A cancelled read or write has moved no bytes, and the stream stays usable.
class Stream {
 public:
  using executor_type = asio::any_io_executor;
  using lowest_layer_type = Stream;

  /// An empty stream. `close` and `abort` do nothing, and the other operations fail or throw.
  Stream() = default;
  /// An empty stream that has an executor, for layers such as `asio::buffered_stream` that
  /// construct their next layer. Assign a stream to that.
  explicit Stream(executor_type executor) : executor_(std::move(executor)) {}
  // Only the library makes a stream this way.
  /// @cond
  explicit Stream(std::shared_ptr<detail::StreamState> state);
  /// @endcond
  Stream(Stream&&) noexcept = default;
  Stream& operator=(Stream&& other) noexcept;
  /// As `close`.
  ~Stream();

  /// False if it is empty, or after `close` or `abort`. A peer's end shows as the error of a read.
  bool is_open() const;
  /// Its node's. Handlers that have no executor of their own run there.
  executor_type get_executor() const;
  lowest_layer_type& lowest_layer() { return *this; }
  const lowest_layer_type& lowest_layer() const { return *this; }
  const NodeId& peer() const;
  /// The path in use, or the last one once the stream has ended.
  Path path() const;

  template <class Buffers, class Token>
  auto async_read_some(const Buffers& buffers, Token&& token) {
    return asio::async_initiate<Token, void(std::error_code, std::size_t)>(
        [this](auto handler, asio::mutable_buffer buffer) {
          if (auto completion = completion_of(std::move(handler)))
            read(buffer, std::move(completion));
        },
        token, first_of<asio::mutable_buffer>(buffers));
  }

  /// Completes once the bytes are queued, and waits while the peer is not taking them.
  template <class Buffers, class Token>
  auto async_write_some(const Buffers& buffers, Token&& token) {
    return asio::async_initiate<Token, void(std::error_code, std::size_t)>(
        [this](auto handler, asio::const_buffer buffer, std::size_t offered) {
          if (auto completion = completion_of(std::move(handler)))
            write(buffer, offered, std::move(completion));
        },
        token, first_of<asio::const_buffer>(buffers), asio::buffer_size(buffers));
  }

  /// Returns once the peer's node has all that was written. It counts as a write, and throws as
  /// one.
  asio::awaitable<void> flush();

  /// Among the streams of one session, what this end writes goes first on those with a higher
  /// number, and equals take turns. The default is 0. The peer sets its own direction.
  void set_priority(int priority);
  /// Replaces `NodeOptions::outage_timeout` for this stream: it fails with `timed_out` once the
  /// peer's node has been silent for that long. A shorter one costs a ping in every 40% of it. A
  /// longer one must be set at both ends. Throws `invalid_argument` unless it is 1 s to 24 h.
  void set_outage_timeout(std::chrono::nanoseconds timeout);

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

  /// A coroutine or a future must get its error by completion: Asio loses one whose start throws.
  template <class Handler>
  std::unique_ptr<detail::Completion> completion_of(Handler handler) const {
    if (state_) return detail::make_completion(std::move(handler), node_executor());
    const auto own = asio::get_associated_executor(handler, executor_);
    if constexpr (std::is_same_v<decltype(own), const executor_type>) {
      if (!own) detail::throw_empty("stream");
    }
    asio::post(own,
               detail::BoundHandler<Handler>{std::move(handler), {asio::error::bad_descriptor}});
    return nullptr;
  }

  detail::StreamState& state() const;
  const executor_type& node_executor() const;
  void read(asio::mutable_buffer buffer, std::unique_ptr<detail::Completion> completion);
  void write(asio::const_buffer buffer, std::size_t offered,
             std::unique_ptr<detail::Completion> completion);

  std::shared_ptr<detail::StreamState> state_;
  /// Only of an empty stream.
  executor_type executor_;
};

}  // namespace warren
