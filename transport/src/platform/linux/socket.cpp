#include "transport/src/platform/socket.hpp"

#include <poll.h>
#include <unistd.h>

#include "transport/src/platform/linux/system.hpp"

namespace warren::detail {

ByteSpan placeholder_socket_address() {
  static sockaddr_in address{AF_INET, 1, {1}, {}};
  return {reinterpret_cast<std::uint8_t*>(&address), sizeof address};
}

int address_not_available_number() { return EADDRNOTAVAIL; }

bool wait_readable(SocketHandle socket, std::chrono::milliseconds limit) {
  pollfd readable{static_cast<int>(socket), POLLIN, 0};
  return poll(&readable, 1, static_cast<int>(limit.count())) > 0;
}

// Linux reports them only to a connected socket.
void ignore_icmp_errors(SocketHandle /*socket*/) {}

bool udp_port_is_free(std::uint16_t port) {
  const int udp = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  if (udp < 0) return false;
  SocketAddress address({Address::v4(0), port}, false);
  const bool bound = bind(udp, address.get(), address.size) == 0;
  close(udp);
  return bound;
}

BlockingUdpSocket::BlockingUdpSocket(const Endpoint& remote)
    : socket_(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0)) {
  const int udp = static_cast<int>(socket_);
  SocketAddress address(remote, false);
  if (udp >= 0 && connect(udp, address.get(), address.size) == 0 &&
      getsockname(udp, address.get(), &address.size) == 0) {
    local_ = address.endpoint().address;
  }
}

BlockingUdpSocket::~BlockingUdpSocket() {
  if (socket_ >= 0) close(static_cast<int>(socket_));
}

bool BlockingUdpSocket::send(ByteView datagram) const {
  return ::send(static_cast<int>(socket_), datagram.data(), datagram.size(), 0) >= 0;
}

std::optional<ByteView> BlockingUdpSocket::receive(ByteSpan buffer,
                                                   std::chrono::milliseconds limit) const {
  if (!wait_readable(socket_, limit)) return std::nullopt;
  const ssize_t size = recv(static_cast<int>(socket_), buffer.data(), buffer.size(), 0);
  return buffer.first(std::max<ssize_t>(size, 0));
}

}  // namespace warren::detail
