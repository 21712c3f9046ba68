#include "bindings/c/src/platform/socket_pair.hpp"

#include <linux/inet_diag.h>
#include <linux/netlink.h>
#include <linux/sock_diag.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstring>

#include <asio/ip/tcp.hpp>

namespace warren::c {
namespace {

using TcpEndpoint = asio::ip::tcp::endpoint;

// Only another local program that floods the listener can make it take any time.
constexpr std::chrono::seconds pairing_time_limit(10);
// A program's close looks like a half-close. A probe is what tells them apart on a silent stream.
constexpr int keepalive_seconds = 60;

void check_socket_call(int result) {
  if (result < 0)
    throw std::system_error(errno, std::generic_category(), "cannot connect on loopback");
}

template <class Value>
int set_socket_option(int socket, int level, int name, Value value) {
  return setsockopt(socket, level, name, &value, sizeof value);
}

/// Takes `getsockname` or `getpeername`. The port is zero if that fails.
TcpEndpoint endpoint_by(int (*query)(int, sockaddr*, socklen_t*), int socket) {
  TcpEndpoint endpoint;
  auto size = static_cast<socklen_t>(endpoint.capacity());
  return query(socket, endpoint.data(), &size) == 0 ? endpoint : TcpEndpoint();
}

Descriptor open_tcp_socket(const TcpEndpoint& endpoint) {
  return {socket(endpoint.protocol().family(), SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0),
          "open a socket"};
}

Descriptor listen_at(const TcpEndpoint& endpoint) {
  Descriptor listener = open_tcp_socket(endpoint);
  check_socket_call(set_socket_option(listener.get(), SOL_SOCKET, SO_REUSEADDR, 1));
  check_socket_call(bind(listener.get(), endpoint.data(), static_cast<socklen_t>(endpoint.size())));
  check_socket_call(listen(listener.get(), SOMAXCONN));
  return listener;
}

/// A closed connection holds its port for a minute, so a new port for each would use them all up.
Descriptor listen_on(const asio::ip::address& address) {
  static std::atomic<std::uint16_t> last_port = 0;
  try {
    if (last_port != 0) return listen_at({address, last_port});
  } catch (const std::system_error& error) {
    if (error.code() != std::errc::address_in_use) throw;
  }
  Descriptor listener = listen_at({address, 0});
  last_port = endpoint_by(getsockname, listener.get()).port();
  return listener;
}

/// Any local program can connect to the listener, and only `caller` may get the stream.
Descriptor accept_from(const Descriptor& listener, const TcpEndpoint& caller) {
  const auto deadline = std::chrono::steady_clock::now() + pairing_time_limit;
  do {
    pollfd waiting{listener.get(), POLLIN, 0};
    if (poll(&waiting, 1, 100) <= 0) continue;
    const int result = accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC);
    if (result < 0 && (errno == EAGAIN || errno == ECONNABORTED)) continue;
    Descriptor accepted(result, "open a socket");
    if (endpoint_by(getpeername, accepted.get()) == caller) return accepted;
  } while (std::chrono::steady_clock::now() < deadline);
  throw std::system_error(make_error_code(std::errc::timed_out), "cannot connect on loopback");
}

SocketPair make_pair_on(const asio::ip::address& address) {
  const Descriptor listener = listen_on(address);
  const TcpEndpoint target = endpoint_by(getsockname, listener.get());
  Descriptor library = open_tcp_socket(target);
  const int result = connect(library.get(), target.data(), static_cast<socklen_t>(target.size()));
  if (result < 0 && errno != EINPROGRESS) check_socket_call(result);
  Descriptor program = accept_from(listener, endpoint_by(getsockname, library.get()));

  for (const int end : {library.get(), program.get()})
    check_socket_call(set_socket_option(end, IPPROTO_TCP, TCP_NODELAY, 1));
  check_socket_call(set_socket_option(library.get(), SOL_SOCKET, SO_LINGER, linger{1, 0}));
  check_socket_call(set_socket_option(library.get(), SOL_SOCKET, SO_KEEPALIVE, 1));
  check_socket_call(set_socket_option(library.get(), IPPROTO_TCP, TCP_KEEPIDLE, keepalive_seconds));
  return {std::move(library), std::move(program), address.is_v6()};
}

void describe_for_diag(const TcpEndpoint& endpoint, __be16& port, void* address) {
  port = htons(endpoint.port());
  if (endpoint.address().is_v6()) {
    std::memcpy(address, endpoint.address().to_v6().to_bytes().data(), sizeof(in6_addr));
  } else {
    std::memcpy(address, endpoint.address().to_v4().to_bytes().data(), sizeof(in_addr));
  }
}

}  // namespace

SocketPair make_socket_pair() {
  try {
    return make_pair_on(asio::ip::address_v4::loopback());
  } catch (const std::system_error& error) {
    const std::error_code code = error.code();
    if (code != std::errc::address_not_available && code != std::errc::network_unreachable &&
        code != std::errc::address_family_not_supported)
      throw;
  }
  return make_pair_on(asio::ip::address_v6::loopback());
}

void poll_for_delivery(int socket) { set_socket_option(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, 1); }

std::optional<std::error_code> take_hangup(int socket) {
  pollfd state{socket, 0, 0};
  if (poll(&state, 1, 0) <= 0) return std::nullopt;
  int error = 0;
  socklen_t size = sizeof error;
  if (getsockopt(socket, SOL_SOCKET, SO_ERROR, &error, &size) < 0) error = errno;
  return std::error_code(error, asio::error::get_system_category());
}

bool program_may_write(int socket) {
  struct {
    nlmsghdr header;
    inet_diag_req_v2 body;
  } request{};
  request.header.nlmsg_len = sizeof request;
  request.header.nlmsg_type = SOCK_DIAG_BY_FAMILY;
  request.header.nlmsg_flags = NLM_F_REQUEST;
  const TcpEndpoint program = endpoint_by(getpeername, socket);
  if (program.port() == 0) return false;
  request.body.sdiag_family = static_cast<std::uint8_t>(program.protocol().family());
  request.body.sdiag_protocol = IPPROTO_TCP;
  inet_diag_sockid& id = request.body.id;
  describe_for_diag(program, id.idiag_sport, id.idiag_src);
  describe_for_diag(endpoint_by(getsockname, socket), id.idiag_dport, id.idiag_dst);
  id.idiag_cookie[0] = id.idiag_cookie[1] = INET_DIAG_NOCOOKIE;

  const int result = ::socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG);
  if (result < 0) return false;
  const Descriptor kernel(result, "ask about a socket");
  struct {
    nlmsghdr header;
    inet_diag_msg body;
  } answer{};
  // The kernel answers within `send`.
  if (send(kernel.get(), &request, sizeof request, 0) < 0 ||
      recv(kernel.get(), &answer, sizeof answer, MSG_DONTWAIT) != sizeof answer ||
      answer.header.nlmsg_type != SOCK_DIAG_BY_FAMILY)
    return false;
  return answer.body.idiag_state == TCP_ESTABLISHED || answer.body.idiag_state == TCP_CLOSE_WAIT;
}

void prepare_graceful_close(int socket) {
  set_socket_option(socket, SOL_SOCKET, SO_LINGER, linger{0, 0});
}

void prepare_reset(int socket) {
  // Closing alone sends nothing while a forked child has a copy of the descriptor.
  const sockaddr nobody{.sa_family = AF_UNSPEC};
  std::ignore = connect(socket, &nobody, sizeof nobody);
}

}  // namespace warren::c
