#include "bindings/c/src/socket_bridge.hpp"

#include <vector>

#include <asio/bind_cancellation_slot.hpp>
#include <asio/co_spawn.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/redirect_error.hpp>
#include <asio/use_awaitable.hpp>

namespace warren::c {
namespace {

using TcpSocket = asio::ip::tcp::socket;

constexpr std::size_t least_copy_size = 4 << 10;
constexpr std::size_t max_copy_size = 256 << 10;
// As long as a closing node waits for a peer that takes no more of a stream.
constexpr std::chrono::seconds delivery_stall_limit(5);
// More than the kernel holds for a closed socket. It ends the wait for a program that goes on
// writing after its node began to close, or after its peer stopped reading.
constexpr std::size_t max_late_bytes = 64 << 20;

/// Only sockets that move bulk data pay for a large buffer.
void grow_if_filled(std::vector<char>& buffer, std::size_t size) {
  if (size == buffer.size()) buffer.resize(std::min(size * 4, max_copy_size));
}

/// The kernel reports a reset once, and after that a read finds an ordinary end. So the socket is
/// used only by calls that return at once, and whichever gets the report acts on it at once.
class SocketBridge final : public Dependent, public std::enable_shared_from_this<SocketBridge> {
 public:
  SocketBridge(NodeThread& thread, SocketPair& pair)
      : thread_(thread), socket_(thread.executor()), stall_(thread.executor()) {
    socket_.assign(pair.ipv6 ? asio::ip::tcp::v6() : asio::ip::tcp::v4(), pair.library.get());
    pair.library.release();
    socket_.non_blocking(true);
  }

  void start(Stream& stream, bool shut_down) {
    thread_.attach(shared_from_this());
    stream_ = std::move(stream);
    sent_all_ = shut_down;
    spawn(copy_to_stream());
    spawn(copy_to_socket());
    spawn(watch_for_hangup());
  }

  void end_with_node(Ending ending) override {
    closing_ = true;
    if (ending == Ending::abrupt || sent_all_ || refused_ || program_may_write(descriptor()))
      return end();
    last_progress_ = std::chrono::steady_clock::now();
    restart_write_.emit(asio::cancellation_type::terminal);
    spawn(end_when_stalled());
  }

 private:
  int descriptor() { return static_cast<int>(socket_.native_handle()); }

  void spawn(Task task) {
    asio::co_spawn(thread_.executor(), std::move(task),
                   [self = shared_from_this()](const std::exception_ptr& failure) {
                     if (failure) self->end();
                   });
  }

  Task copy_to_stream() {
    std::vector<char> buffer(least_copy_size);
    for (std::size_t late_bytes = 0; late_bytes <= max_late_bytes;) {
      std::error_code error;
      const std::size_t size = socket_.read_some(asio::buffer(buffer), error);
      if (error == asio::error::would_block) {
        co_await socket_.async_wait(TcpSocket::wait_read, asio::use_awaitable);
      } else if (error == asio::error::eof) {
        stream_.shutdown_send();
        sent_all_ = true;
        co_return end_if_done();
      } else if (error) {
        break;
      } else {
        if (closing_ || refused_) late_bytes += size;
        co_await write_to_stream(asio::buffer(buffer, size));
        grow_if_filled(buffer, size);
      }
    }
    end();
  }

  /// Once the peer reads no more, this discards, so that the program gets to read the answer.
  Task write_to_stream(asio::const_buffer rest) {
    while (rest.size() > 0 && !refused_ && !ended_) {
      std::error_code error;
      // A large write waits for much room, which would hide the progress of a slow path.
      const asio::const_buffer piece = closing_ ? asio::buffer(rest, least_copy_size) : rest;
      rest += co_await stream_.async_write_some(
          piece, asio::bind_cancellation_slot(restart_write_.slot(),
                                              asio::redirect_error(asio::use_awaitable, error)));
      if (closing_) last_progress_ = std::chrono::steady_clock::now();
      refused_ = error && error != asio::error::operation_aborted;
    }
    end_if_done();
  }

  Task copy_to_socket() {
    std::vector<char> buffer(least_copy_size);
    std::error_code error;
    while (!error) {
      const std::size_t size = co_await stream_.async_read_some(
          asio::buffer(buffer), asio::redirect_error(asio::use_awaitable, error));
      co_await write_to_socket(asio::buffer(buffer, size));
      grow_if_filled(buffer, size);
    }
    // A reset discards what is unsent, and so in time does the kernel for a closed socket.
    if (delivers()) {
      poll_for_delivery(descriptor());
      co_await socket_.async_wait(TcpSocket::wait_write, asio::use_awaitable);
    }
    if (error != asio::error::eof) co_return end();
    if (!delivers()) co_return;
    std::ignore = socket_.shutdown(TcpSocket::shutdown_send, error);
    received_all_ = true;
    end_if_done();
  }

  Task write_to_socket(asio::const_buffer rest) {
    while (rest.size() > 0 && delivers()) {
      std::error_code error;
      rest += socket_.write_some(rest, error);
      if (error == asio::error::would_block) {
        co_await socket_.async_wait(TcpSocket::wait_write, asio::use_awaitable);
      } else if (error) {
        on_hangup(error);
      }
    }
  }

  /// Sees a reset while both copies wait for the peer.
  Task watch_for_hangup() {
    // Urgent data wakes it too, and must not make it spin. The copies find the reset in time.
    for (int wakes = 0; wakes < 8; ++wakes) {
      co_await socket_.async_wait(TcpSocket::wait_error, asio::use_awaitable);
      if (ended_) break;
      if (const auto error = take_hangup(descriptor())) co_return on_hangup(*error);
    }
  }

  Task end_when_stalled() {
    while (!ended_ && std::chrono::steady_clock::now() < last_progress_ + delivery_stall_limit) {
      stall_.expires_at(last_progress_ + delivery_stall_limit);
      co_await stall_.async_wait(asio::use_awaitable);
    }
    end();
  }

  /// `broken_pipe` is a reset that came after the program's last byte, which is still to be read.
  void on_hangup(const std::error_code& error) {
    if (error && error != asio::error::broken_pipe) return end();
    hung_up_ = true;
    end_if_done();
  }

  /// Otherwise the peer's bytes are discarded: a closed socket would answer them with a reset, and
  /// drop what it still holds.
  bool delivers() const { return !hung_up_ && !closing_ && !ended_; }

  void end_if_done() {
    if ((sent_all_ || refused_) && (received_all_ || !delivers())) end();
  }

  /// Each side sees an end only if the other gave one, and otherwise a reset.
  void end() {
    if (std::exchange(ended_, true)) return;
    sent_all_ ? stream_.close() : stream_.abort();
    stall_.cancel();
    (sent_all_ && received_all_ ? prepare_graceful_close : prepare_reset)(descriptor());
    std::error_code ignored;
    std::ignore = socket_.close(ignored);
    thread_.detach(shared_from_this());
  }

  NodeThread& thread_;
  Stream stream_;
  TcpSocket socket_;

  /// The program has ended its direction, and the stream has all of it.
  bool sent_all_ = false;
  /// The stream takes no more.
  bool refused_ = false;
  /// The peer has ended its direction, and the program's socket has all of it.
  bool received_all_ = false;
  /// The program's socket takes no more.
  bool hung_up_ = false;
  bool ended_ = false;

  /// The node closes, and waits for what the program wrote before it closed its socket.
  bool closing_ = false;
  asio::cancellation_signal restart_write_;
  std::chrono::steady_clock::time_point last_progress_;
  asio::steady_timer stall_;
};

}  // namespace

void bridge_to_socket(NodeThread& thread, Stream& stream, bool shut_down, SocketPair& pair) {
  std::make_shared<SocketBridge>(thread, pair)->start(stream, shut_down);
}

}  // namespace warren::c
