// Endpoints as Asio has them, and binding a socket to one.
#pragma once

#include <asio/error.hpp>
#include <asio/ip/address.hpp>
#include <asio/ip/v6_only.hpp>

#include "transport/src/runtime/address.hpp"

namespace warren::detail {

/// An IPv6 socket takes IPv4 addresses in their mapped form.
inline asio::ip::address to_asio(const Address& address, bool v6_socket) {
  if (v6_socket) return asio::ip::address_v6(address.bytes);
  return asio::ip::address_v4(address.to_v4());
}

inline Address from_asio(const asio::ip::address& address) {
  return address.is_v4() ? Address::v4(address.to_v4().to_uint())
                         : Address{address.to_v6().to_bytes()};
}

template <class Protocol>
Endpoint from_asio(const asio::ip::basic_endpoint<Protocol>& endpoint) {
  return {from_asio(endpoint.address()), endpoint.port()};
}

/// Opens `socket`, has `prepare` set its options, and binds it. `[::]` takes both families, and
/// becomes `0.0.0.0` on a host that has no such sockets; a port of 0 becomes the real one. Throws
/// `std::system_error`, which names `protocol`.
template <class Socket, class Prepare>
void open_and_bind(Socket& socket, Endpoint& local, const char* protocol, const Prepare& prepare) {
  using Protocol = typename Socket::protocol_type;
  const bool v6 = !local.address.is_v4();
  std::error_code error;
  std::ignore = socket.open(v6 ? Protocol::v6() : Protocol::v4(), error);
  if (local.address == Address{}) {
    if (!error) std::ignore = socket.set_option(asio::ip::v6_only(false), error);
    if (error) {
      std::ignore = socket.close(error);
      local.address = Address::v4(0);
      open_and_bind(socket, local, protocol, prepare);
      return;
    }
  }
  if (!error) {
    prepare(v6);
    std::ignore = socket.bind({to_asio(local.address, v6), local.port}, error);
  }
  if (!error) std::ignore = socket.non_blocking(true, error);
  if (error)
    throw std::system_error(error, "cannot listen on " + local.to_string() + " (" + protocol + ")");
  local = from_asio(socket.local_endpoint());
}

}  // namespace warren::detail
