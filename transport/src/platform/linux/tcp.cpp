#include <netinet/tcp.h>

#include <asio/post.hpp>

#include "transport/src/platform/linux/descriptor.hpp"
#include "transport/src/platform/linux/system.hpp"

namespace warren::detail {
namespace {

class SystemTcp final : public TcpConnection {
 public:
  SystemTcp(const asio::any_io_executor& executor, int socket) : socket_(executor, socket) {
    set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
    // Keeps the queue here, where its length is seen and bounded, and not in the kernel.
    set_option(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, 128 << 10);
    SocketAddress own;
    if (getsockname(socket, own.get(), &own.size) == 0) local_port_ = own.endpoint().port;
  }

  void start(Receiver receiver) override {
    receiver_ = std::move(receiver);
    socket_.when_readable([this] { receive(); });
  }

  void send(ByteView bytes) override {
    const bool waiting = !unsent_.empty();
    unsent_.insert(unsent_.end(), bytes.begin(), bytes.end());
    if (!waiting) flush();
  }

  std::size_t backlog() const override { return unsent_.size(); }
  std::uint16_t local_port() const override { return local_port_; }

 private:
  void flush() {
    const ssize_t sent = ::send(socket_.get(), unsent_.data(), unsent_.size(), MSG_NOSIGNAL);
    if (sent < 0 && errno != EAGAIN && errno != EINTR) {
      shutdown(socket_.get(), SHUT_RDWR);  // The reader reports the end.
      unsent_.clear();
    }
    if (sent > 0) unsent_.erase(unsent_.begin(), unsent_.begin() + sent);
    if (!unsent_.empty()) socket_.when_writable([this] { flush(); });
  }

  void receive() {
    thread_local Bytes buffer(128 << 10);
    const ssize_t size = recv(socket_.get(), buffer.data(), buffer.size(), 0);
    const bool nothing_yet = size < 0 && (errno == EAGAIN || errno == EINTR);
    if (size > 0 || nothing_yet) socket_.when_readable([this] { receive(); });
    if (nothing_yet) return;
    const Receiver receiver = receiver_;
    receiver({buffer.data(), static_cast<std::size_t>(std::max<ssize_t>(size, 0))});
  }

  Descriptor socket_;
  Receiver receiver_;
  Bytes unsent_;
  std::uint16_t local_port_ = 0;
};

class SystemTcpListener final : public Resource {
 public:
  SystemTcpListener(Runtime& runtime, Endpoint local, Runtime::Acceptor acceptor)
      : runtime_(runtime),
        socket_(runtime.executor(), bind_socket(SOCK_STREAM, local, true)),
        acceptor_(std::move(acceptor)),
        pause_(runtime.timers(), [this] { wait(); }) {
    if (listen(socket_.get(), SOMAXCONN) != 0) {
      throw std::system_error(errno, asio::error::get_system_category(),
                              "cannot listen on " + local.to_string() + " (TCP)");
    }
    wait();
  }

 private:
  void wait() {
    socket_.when_readable([this] { accept(); });
  }

  void accept() {
    SocketAddress from;
    const int socket = accept4(socket_.get(), from.get(), &from.size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (socket < 0 && (errno == EMFILE || errno == ENFILE)) {
      pause_.set(runtime_.now() + 100ms);  // The socket stays readable, and waiting would spin.
      return;
    }
    wait();
    if (socket >= 0) {
      acceptor_(std::make_unique<SystemTcp>(runtime_.executor(), socket), from.endpoint());
    }
  }

  Runtime& runtime_;
  Descriptor socket_;
  Runtime::Acceptor acceptor_;
  Timer pause_;
};

}  // namespace

std::unique_ptr<Resource> listen_system_tcp(Runtime& runtime, Endpoint local,
                                            Runtime::Acceptor acceptor) {
  return std::make_unique<SystemTcpListener>(runtime, local, std::move(acceptor));
}

std::unique_ptr<TcpConnection> connect_system_tcp(const asio::any_io_executor& executor,
                                                  const Address& local, const Endpoint& remote) {
  Endpoint source{local, 0};
  if (local.is_unspecified()) source.address = remote.address.is_v4() ? Address::v4(0) : Address{};
  const int socket = bind_socket(SOCK_STREAM, source, false);
  SocketAddress to(remote, !source.address.is_v4());
  if (connect(socket, to.get(), to.size) != 0 && errno != EINPROGRESS) shutdown(socket, SHUT_RDWR);
  return std::make_unique<SystemTcp>(executor, socket);
}

}  // namespace warren::detail
