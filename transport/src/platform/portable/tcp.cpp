#include <asio/post.hpp>

#include "transport/src/platform/portable/portable_runtime.hpp"
#include "transport/src/platform/portable/sockets.hpp"

namespace warren::detail {
namespace {

using AsioTcp = asio::ip::tcp;

// Keeps the queue here, where its length is seen and bounded, and not in the system. It allows
// 5 MB/s over a round trip of 100 ms.
constexpr int tcp_send_buffer_bytes = 512 << 10;

class PortableTcp final : public TcpConnection {
 public:
  PortableTcp(AsioTcp::socket socket, std::shared_ptr<Bytes> buffer)
      : socket_(std::move(socket)), buffer_(std::move(buffer)) {
    std::error_code ignored;
    std::ignore = socket_.non_blocking(true, ignored);
    std::ignore = socket_.set_option(AsioTcp::no_delay(true), ignored);
    std::ignore =
        socket_.set_option(AsioTcp::socket::send_buffer_size(tcp_send_buffer_bytes), ignored);
    local_port_ = socket_.local_endpoint(ignored).port();
  }

  void connect(const AsioTcp::endpoint& remote) {
    connecting_ = true;
    socket_.async_connect(remote, [this, alive = std::weak_ptr(life_)](std::error_code error) {
      if (alive.expired()) return;
      connecting_ = false;
      if (error) fail();
      if (!unsent_.empty()) flush();
      if (receiver_) wait_to_read();
    });
  }

  void start(Receiver receiver) override {
    receiver_ = std::move(receiver);
    if (!connecting_) wait_to_read();
  }

  void send(ByteView bytes) override {
    const bool waiting = connecting_ || !unsent_.empty();
    unsent_.insert(unsent_.end(), bytes.begin(), bytes.end());
    if (!waiting) flush();
  }

  std::size_t backlog() const override { return unsent_.size(); }
  std::uint16_t local_port() const override { return local_port_; }

 private:
  /// Each wait and each read then ends at once, and the reader reports the end.
  void fail() {
    std::error_code ignored;
    std::ignore = socket_.close(ignored);
    unsent_.clear();
  }

  void wait(AsioTcp::socket::wait_type type, void (PortableTcp::*then)()) {
    socket_.async_wait(type, [this, then, alive = std::weak_ptr(life_)](std::error_code) {
      if (!alive.expired()) (this->*then)();
    });
  }

  void wait_to_read() { wait(AsioTcp::socket::wait_read, &PortableTcp::receive); }

  void flush() {
    std::error_code error;
    const std::size_t sent = socket_.write_some(asio::buffer(unsent_), error);
    if (error && error != asio::error::would_block) {
      fail();
      return;
    }
    unsent_.erase(unsent_.begin(), unsent_.begin() + static_cast<std::ptrdiff_t>(sent));
    if (!unsent_.empty()) wait(AsioTcp::socket::wait_write, &PortableTcp::flush);
  }

  void receive() {
    const std::shared_ptr<Bytes> buffer = buffer_;
    std::error_code error;
    const std::size_t size = socket_.read_some(asio::buffer(*buffer), error);
    if (!error || error == asio::error::would_block) wait_to_read();
    if (error == asio::error::would_block) return;
    const Receiver receiver = receiver_;
    receiver({buffer->data(), size});
  }

  AsioTcp::socket socket_;
  std::shared_ptr<Bytes> buffer_;
  Receiver receiver_;
  Bytes unsent_;
  bool connecting_ = false;
  std::uint16_t local_port_ = 0;
  std::shared_ptr<void> life_ = std::make_shared<char>();
};

class PortableTcpListener final : public Resource {
 public:
  PortableTcpListener(Runtime& runtime, AsioTcp::acceptor socket, std::shared_ptr<Bytes> buffer,
                      Runtime::Acceptor acceptor)
      : runtime_(runtime),
        socket_(std::move(socket)),
        buffer_(std::move(buffer)),
        acceptor_(std::move(acceptor)),
        pause_(runtime.timers(), [this] { accept(); }) {
    accept();
  }

 private:
  void accept() {
    const auto from = std::make_shared<AsioTcp::endpoint>();
    socket_.async_accept(*from, [this, from, alive = std::weak_ptr(life_)](std::error_code error,
                                                                           AsioTcp::socket socket) {
      if (alive.expired()) return;
      if (error) {
        pause_.set(runtime_.now() +
                   100ms);  // With no descriptor to spare, trying again would spin.
        return;
      }
      accept();
      acceptor_(std::make_unique<PortableTcp>(std::move(socket), buffer_), from_asio(*from));
    });
  }

  Runtime& runtime_;
  AsioTcp::acceptor socket_;
  std::shared_ptr<Bytes> buffer_;
  Runtime::Acceptor acceptor_;
  Timer pause_;
  std::shared_ptr<void> life_ = std::make_shared<char>();
};

}  // namespace

void PortableRuntime::prepare_listener(AsioTcp::acceptor& acceptor) {
  std::error_code ignored;
  std::ignore = acceptor.set_option(AsioTcp::acceptor::reuse_address(true), ignored);
}

std::unique_ptr<Resource> PortableRuntime::listen_tcp(const Endpoint& local, Acceptor acceptor) {
  Endpoint bound = local;
  AsioTcp::acceptor socket(executor());
  open_and_bind(socket, bound, "TCP", [&](bool /*v6*/) { prepare_listener(socket); });
  if (std::error_code error; socket.listen(AsioTcp::acceptor::max_listen_connections, error))
    throw std::system_error(error, "cannot listen on " + bound.to_string() + " (TCP)");
  return std::make_unique<PortableTcpListener>(*this, std::move(socket), read_buffer(),
                                               std::move(acceptor));
}

std::unique_ptr<TcpConnection> PortableRuntime::connect_tcp(const Address& local,
                                                            const Endpoint& remote) {
  Endpoint source{local, 0};
  if (local.is_unspecified()) source.address = remote.address.is_v4() ? Address::v4(0) : Address{};
  AsioTcp::socket socket(executor());
  open_and_bind(socket, source, "TCP", [](bool /*v6*/) {});
  auto connection = std::make_unique<PortableTcp>(std::move(socket), read_buffer());
  connection->connect({to_asio(remote.address, !remote.address.is_v4()), remote.port});
  return connection;
}

}  // namespace warren::detail
