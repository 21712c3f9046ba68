// The parts of the runtime that talk to Linux.
#pragma once

#include <netinet/in.h>

#include "transport/src/runtime/runtime.hpp"

namespace warren::detail {

/// An endpoint in the form that a socket of one family takes.
struct SocketAddress {
  SocketAddress() = default;
  SocketAddress(const Endpoint& endpoint, bool v6_socket);

  Endpoint endpoint() const;
  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }

  sockaddr_in6 storage{};
  socklen_t size = sizeof storage;
};

Endpoint endpoint_of(const sockaddr* address);

/// A non-blocking socket bound to `local`. `[::]` takes both families, and becomes `0.0.0.0` on a
/// host without IPv6; a port of 0 becomes the real one. Throws `std::system_error`.
int bind_socket(int type, Endpoint& local, bool shared);
bool set_option(int socket, int level, int name, int value);

std::unique_ptr<UdpSocket> open_system_udp(const asio::any_io_executor& executor, Endpoint local,
                                           UdpSocket::Receiver receiver);
std::unique_ptr<Resource> join_system_group(const asio::any_io_executor& executor,
                                            const Endpoint& group, UdpSocket::Receiver receiver);
std::unique_ptr<Resource> listen_system_tcp(Runtime& runtime, Endpoint local,
                                            Runtime::Acceptor acceptor);
std::unique_ptr<TcpConnection> connect_system_tcp(const asio::any_io_executor& executor,
                                                  const Address& local, const Endpoint& remote);

std::vector<Address> system_addresses();
std::vector<Prefix> system_tunnel_networks();
std::optional<Address> system_gateway();
std::unique_ptr<Resource> watch_system_network(const asio::any_io_executor& executor,
                                               std::function<void()> on_change);

}  // namespace warren::detail
