// beast_server LISTEN BOOTSTRAP    serves a page as the service `http`, and prints its ID
//
// To see the page at http://127.0.0.1:8080, run `warren forward 127.0.0.1:8080 ID http`.
// Warren's C++ headers use standalone Asio, which clashes with Boost's. The C header uses neither.
#include <chrono>
#include <csignal>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/core/tcp_stream.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/beast/http/write.hpp>

#include <warren/warren.h>

namespace net = boost::asio;
namespace beast = boost::beast;
namespace http = beast::http;
using net::ip::tcp;

void check(int error) {
  if (error != WARREN_OK && error != WARREN_PENDING) throw std::runtime_error(warren_last_error());
}

/// One visitor's connection. This is plain Beast, on what it takes for a TCP connection.
class Session : public std::enable_shared_from_this<Session> {
 public:
  Session(tcp::socket socket, std::string visitor)
      : stream_(std::move(socket)), visitor_(std::move(visitor)) {}

  void read() {
    request_ = {};
    stream_.expires_after(std::chrono::minutes(2));
    http::async_read(stream_, buffer_, request_,
                     [self = shared_from_this()](beast::error_code error, std::size_t) {
                       if (!error) self->answer();
                     });
  }

 private:
  void answer() {
    response_ = {http::status::not_found, request_.version()};
    if (request_.method() != http::verb::get) {
      response_.result(http::status::not_implemented);
    } else if (request_.target() == "/") {
      response_.result(http::status::ok);
      response_.set(http::field::content_type, "text/html");
      response_.body() = "<!doctype html><title>Warren</title><p>Hello, " + visitor_ + "</p>\n";
    }
    response_.keep_alive(request_.keep_alive());
    response_.prepare_payload();
    http::async_write(stream_, response_,
                      [self = shared_from_this()](beast::error_code error, std::size_t) {
                        if (!error && self->response_.keep_alive()) self->read();
                      });
  }

  beast::tcp_stream stream_;
  std::string visitor_;
  beast::flat_buffer buffer_;
  http::request<http::empty_body> request_;
  http::response<http::string_body> response_;
};

/// Accepts a listener's streams in an `io_context`, and starts a session on each.
class Acceptor {
 public:
  Acceptor(net::io_context& io, warren_handle listener) : listener_(listener), readable_(io) {
    int descriptor = -1;
    check(warren_queue_open(&queue_, &descriptor));
    readable_.assign(descriptor);
  }
  ~Acceptor() {
    readable_.release();  // The queue owns the descriptor.
    warren_close(queue_, nullptr);
  }

  void accept() {
    warren_wait wait{};
    wait.queue = queue_;
    check(warren_accept(listener_, &stream_, &wait));
    await_completion();
  }

 private:
  void await_completion() {
    readable_.async_wait(net::posix::stream_descriptor::wait_read, [this](beast::error_code error) {
      if (error) return;
      warren_completion completion{};
      const int taken = warren_queue_next(queue_, &completion);
      if (taken == WARREN_PENDING) return await_completion();
      check(taken);
      check(completion.error);
      start_session();
      accept();
    });
  }

  void start_session() {
    warren_peer peer{sizeof peer};
    int descriptor = -1;
    if (warren_stream_peer(stream_, &peer) || warren_stream_to_socket(stream_, &descriptor)) {
      std::cerr << warren_last_error() << '\n';
      warren_abort(stream_);
      return;
    }
    tcp::socket socket(readable_.get_executor(), tcp::v4(), descriptor);
    std::make_shared<Session>(std::move(socket), peer.id.text)->read();
  }

  warren_handle listener_;
  warren_handle queue_ = 0;
  warren_handle stream_ = 0;
  net::posix::stream_descriptor readable_;
};

void serve(warren_handle node) {
  warren_handle listener = 0;
  warren_status status{sizeof status};
  check(warren_listen(node, "http", &listener));
  check(warren_join(node, nullptr));
  check(warren_node_status(node, &status));

  net::io_context io;
  net::signal_set signals(io, SIGINT, SIGTERM);
  signals.async_wait([&io](beast::error_code, int) { io.stop(); });
  Acceptor acceptor(io, listener);
  acceptor.accept();
  std::cout << status.id.text << '\n' << std::flush;
  io.run();
}

int main(int argc, char** argv) try {
  if (argc != 3) throw std::runtime_error("usage: beast_server LISTEN BOOTSTRAP");
  const char* bootstrap[] = {argv[2], nullptr};
  warren_options options{sizeof options};
  options.listen = argv[1];
  options.bootstrap = bootstrap;
  warren_handle node = 0;
  check(warren_node_open(&options, &node));
  serve(node);
  check(warren_close(node, nullptr));
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
