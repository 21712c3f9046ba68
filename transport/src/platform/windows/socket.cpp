#include "transport/src/platform/socket.hpp"

#include "transport/src/platform/windows/winsock.hpp"

namespace warren::detail {
namespace {

sockaddr_in v4_socket_address(const Endpoint& endpoint) {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_port = htons(endpoint.port);
  address.sin_addr.s_addr = htonl(endpoint.address.to_v4());
  return address;
}

SOCKET open_v4_udp() {
  return WSASocketW(AF_INET, SOCK_DGRAM, 0, nullptr, 0, WSA_FLAG_NO_HANDLE_INHERIT);
}

}  // namespace

ByteSpan placeholder_socket_address() {
  static sockaddr_in address = v4_socket_address({Address::v4(1), 1});
  return {reinterpret_cast<std::uint8_t*>(&address), sizeof address};
}

int address_not_available_number() { return WSAEADDRNOTAVAIL; }

bool wait_readable(SocketHandle socket, std::chrono::milliseconds limit) {
  WSAPOLLFD readable{static_cast<SOCKET>(socket), POLLRDNORM, 0};
  return WSAPoll(&readable, 1, static_cast<int>(limit.count())) > 0;
}

void ignore_icmp_errors(SocketHandle socket) {
  // SIO_UDP_CONNRESET, for "port unreachable", and SIO_UDP_NETRESET, for "time exceeded".
  for (const DWORD control : {IOC_IN | IOC_VENDOR | 12U, IOC_IN | IOC_VENDOR | 15U}) {
    BOOL report = FALSE;
    DWORD returned = 0;
    WSAIoctl(static_cast<SOCKET>(socket), control, &report, sizeof report, nullptr, 0, &returned,
             nullptr, nullptr);
  }
}

bool udp_port_is_free(std::uint16_t port) {
  const SOCKET udp = open_v4_udp();
  if (udp == INVALID_SOCKET) return false;
  const sockaddr_in address = v4_socket_address({Address::v4(0), port});
  const bool bound = set_option(udp, SOL_SOCKET, SO_EXCLUSIVEADDRUSE, 1) &&
                     bind(udp, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
  closesocket(udp);
  return bound;
}

BlockingUdpSocket::BlockingUdpSocket(const Endpoint& remote)
    : socket_(static_cast<SocketHandle>(open_v4_udp())) {
  const auto udp = static_cast<SOCKET>(socket_);
  sockaddr_in address = v4_socket_address(remote);
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  int size = sizeof address;
  if (udp != INVALID_SOCKET && connect(udp, generic, size) == 0 &&
      getsockname(udp, generic, &size) == 0) {
    local_ = Address::v4(ntohl(address.sin_addr.s_addr));
  }
}

BlockingUdpSocket::~BlockingUdpSocket() {
  if (socket_ >= 0) closesocket(static_cast<SOCKET>(socket_));
}

bool BlockingUdpSocket::send(ByteView datagram) const {
  return ::send(static_cast<SOCKET>(socket_), reinterpret_cast<const char*>(datagram.data()),
                static_cast<int>(datagram.size()), 0) >= 0;
}

std::optional<ByteView> BlockingUdpSocket::receive(ByteSpan buffer,
                                                   std::chrono::milliseconds limit) const {
  if (!wait_readable(socket_, limit)) return std::nullopt;
  const int size = recv(static_cast<SOCKET>(socket_), reinterpret_cast<char*>(buffer.data()),
                        static_cast<int>(buffer.size()), 0);
  return buffer.first(std::max(size, 0));
}

}  // namespace warren::detail
