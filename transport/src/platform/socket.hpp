// Sockets outside the runtime: for libraries, and for calls on a thread that may block.
#pragma once

#include <chrono>

#include "transport/src/runtime/address.hpp"

namespace warren::detail {

using SocketHandle = std::intptr_t;

/// A valid `sockaddr` that means nothing, for a library that insists on one. It lasts for ever.
ByteSpan placeholder_socket_address();

/// The system's number for the error of binding to an address that this host does not have.
int address_not_available_number();

/// Blocks. False if the time ran out first.
bool wait_readable(SocketHandle socket, std::chrono::milliseconds limit);

/// Keeps a UDP socket with many peers from failing a read because an ICMP error came for one.
void ignore_icmp_errors(SocketHandle socket);

/// Whether no socket of this host takes IPv4 datagrams at `port`. False if that cannot be told.
bool udp_port_is_free(std::uint16_t port);

/// A UDP socket that talks to one IPv4 endpoint. Each call may block.
class BlockingUdpSocket {
 public:
  explicit BlockingUdpSocket(const Endpoint& remote);
  BlockingUdpSocket(const BlockingUdpSocket&) = delete;
  BlockingUdpSocket& operator=(const BlockingUdpSocket&) = delete;
  ~BlockingUdpSocket();

  /// The address that it sends from. None if it could not be set up.
  const std::optional<Address>& local() const { return local_; }
  bool send(ByteView datagram) const;
  /// The part of `buffer` that was filled, which is empty after an error. None if the time ran out.
  std::optional<ByteView> receive(ByteSpan buffer, std::chrono::milliseconds limit) const;

 private:
  SocketHandle socket_;
  std::optional<Address> local_;
};

}  // namespace warren::detail
