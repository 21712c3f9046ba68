// `warren expose` and `warren forward`, for TCP.
#include <list>

#include <asio/bind_cancellation_slot.hpp>
#include <asio/co_spawn.hpp>
#include <asio/connect.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/redirect_error.hpp>
#include <asio/use_awaitable.hpp>

#include "cli/platform/tcp_port.hpp"
#include "commands.hpp"
#include "splice.hpp"
#include "transport/src/runtime/address.hpp"

namespace warren::cli {
namespace {

using asio::ip::tcp;

/// The connections being carried, each in a coroutine.
class Connections {
 public:
  static constexpr std::size_t limit = 1024;

  Connections(Invocation& invocation, asio::any_io_executor executor)
      : invocation_(invocation), executor_(std::move(executor)) {}

  bool full() const { return running_.size() >= limit; }

  void carry(asio::awaitable<void> connection) {
    const auto entry = running_.emplace(running_.end());
    asio::co_spawn(
        executor_, std::move(connection),
        asio::bind_cancellation_slot(entry->slot(), [this, entry](const std::exception_ptr& error) {
          report(error);
          // Not now: the signal is in use until this handler is gone.
          asio::post(executor_, [this, entry] { running_.erase(entry); });
        }));
  }

  /// Runs `accept_all`, and when that ends, ends the connections too.
  asio::awaitable<void> run(asio::awaitable<void> accept_all) {
    std::exception_ptr failure;
    try {
      co_await std::move(accept_all);
    } catch (const std::system_error&) {
      failure = std::current_exception();
    }
    for (asio::cancellation_signal& signal : running_)
      signal.emit(asio::cancellation_type::terminal);
    while (!running_.empty()) {
      co_await asio::this_coro::reset_cancellation_state();
      co_await asio::post(executor_, asio::use_awaitable);
    }
    if (failure) std::rethrow_exception(failure);
  }

 private:
  void report(const std::exception_ptr& error) {
    try {
      if (error) std::rethrow_exception(error);
    } catch (const std::system_error& cause) {
      // Programs hang up in mid-stream all the time.
      if (cause.code() != asio::error::operation_aborted &&
          cause.code() != asio::error::broken_pipe) {
        invocation_.output.note("A connection failed: " + explain(cause, invocation_.settings));
      }
    }
  }

  Invocation& invocation_;
  asio::any_io_executor executor_;
  std::list<asio::cancellation_signal> running_;
};

/// A program's TCP connection. Unless `splice_with` has passed it all of a stream, it ends with a
/// reset, even if this process is killed.
class ProgramSocket {
 public:
  explicit ProgramSocket(tcp::socket connected) : socket_(std::move(connected)) {
    std::error_code ignored;
    std::ignore = socket_.set_option(tcp::no_delay(true), ignored);
    reset_on_close(true);
  }
  ProgramSocket(ProgramSocket&&) = default;
  ProgramSocket& operator=(ProgramSocket&&) = delete;
  /// The socket's own destructor would clear the linger option first.
  ~ProgramSocket() {
    std::error_code ignored;
    std::ignore = socket_.close(ignored);
  }

  asio::awaitable<void> splice_with(Stream& stream) {
    try {
      co_await splice(stream, socket_);
    } catch (const std::system_error& error) {
      reset_on_close(error.code() != asio::error::broken_pipe);
      throw;
    }
    reset_on_close(false);
  }

 private:
  void reset_on_close(bool reset) {
    std::error_code ignored;
    std::ignore = socket_.set_option(Socket::linger(reset, 0), ignored);
  }

  Socket socket_;
};

asio::awaitable<tcp::socket> connect_to_server(detail::HostAndPort server) {
  const auto executor = co_await asio::this_coro::executor;
  tcp::resolver resolver(executor);
  tcp::socket socket(executor);
  const std::string port = std::to_string(server.port);
  try {
    const auto endpoints = co_await resolver.async_resolve(
        server.host, port, tcp::resolver::numeric_service, asio::use_awaitable);
    co_await asio::async_connect(socket, endpoints, asio::use_awaitable);
  } catch (const std::system_error& error) {
    throw std::system_error(error.code(), "cannot reach " + server.host + ":" + port);
  }
  co_return socket;
}

asio::awaitable<void> carry_to_server(Stream stream, detail::HostAndPort server) {
  try {
    ProgramSocket socket(co_await connect_to_server(server));
    co_await socket.splice_with(stream);
  } catch (const std::system_error&) {
    stream.abort();
    throw;
  }
}

asio::awaitable<void> carry_to_peer(Invocation& invocation, Node& node, ProgramSocket socket) {
  Stream stream = co_await node.connect(invocation.peer, invocation.arguments.service);
  try {
    co_await socket.splice_with(stream);
  } catch (const std::system_error& error) {
    stream.abort();
    if (error.code() != asio::error::connection_reset) throw;
    invocation.output.note("A connection failed: " + broken_off(node.id()));
  }
}

asio::awaitable<void> accept_streams(Invocation& invocation, Node& node, Connections& connections) {
  const detail::HostAndPort server = detail::split_host_and_port(invocation.arguments.address);
  Listener listener = node.listen(invocation.arguments.service);
  co_await join_and_announce(invocation, node);
  for (;;) {
    Stream stream = co_await listener.accept();
    const bool allowed = invocation.allowed.contains(stream.peer());
    if (allowed && !connections.full()) {
      connections.carry(carry_to_server(std::move(stream), server));
      continue;
    }
    invocation.output.note("Refused " + stream.peer().to_string() +
                           (allowed ? ": 1,024 connections are open" : ": it is not in --allow"));
    stream.abort();
  }
}

tcp::acceptor open_port(const asio::any_io_executor& executor, const detail::Endpoint& local) {
  try {
    return open_tcp_port(executor, {asio::ip::make_address(local.address.to_string()), local.port});
  } catch (const std::system_error& error) {
    throw std::system_error(error.code(), "cannot listen on " + local.to_string());
  }
}

asio::awaitable<void> accept_sockets(Invocation& invocation, Node& node, Connections& connections) {
  detail::Endpoint local = detail::parse_endpoint(invocation.arguments.address);
  tcp::acceptor acceptor = open_port(node.get_executor(), local);
  local.port = acceptor.local_endpoint().port();
  co_await announce_port(invocation, node, local.to_string());
  for (;;) {
    std::error_code error;
    ProgramSocket socket(
        co_await acceptor.async_accept(asio::redirect_error(asio::use_awaitable, error)));
    if (error) {
      // Out of descriptors, most likely. After a cancellation this throws.
      co_await pause(std::chrono::milliseconds(100));
    } else if (connections.full()) {
      invocation.output.note("Refused a connection: 1,024 are open");
    } else {
      connections.carry(carry_to_peer(invocation, node, std::move(socket)));
    }
  }
}

}  // namespace

asio::awaitable<void> run_expose(Invocation& invocation, Node& node) {
  Connections connections(invocation, node.get_executor());
  co_await connections.run(accept_streams(invocation, node, connections));
}

asio::awaitable<void> run_forward(Invocation& invocation, Node& node) {
  Connections connections(invocation, node.get_executor());
  co_await connections.run(accept_sockets(invocation, node, connections));
}

}  // namespace warren::cli
