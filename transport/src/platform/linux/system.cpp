#include "transport/src/platform/linux/system.hpp"

#include <unistd.h>

#include <asio/error.hpp>

namespace warren::detail {

SocketAddress::SocketAddress(const Endpoint& endpoint, bool v6_socket) {
  if (v6_socket) {
    storage.sin6_family = AF_INET6;
    storage.sin6_port = htons(endpoint.port);
    std::memcpy(&storage.sin6_addr, endpoint.address.bytes.data(), sizeof storage.sin6_addr);
  } else {
    const sockaddr_in v4{AF_INET, htons(endpoint.port), {htonl(endpoint.address.to_v4())}, {}};
    std::memcpy(&storage, &v4, sizeof v4);
    size = sizeof v4;
  }
}

Endpoint SocketAddress::endpoint() const {
  return endpoint_of(reinterpret_cast<const sockaddr*>(&storage));
}

Endpoint endpoint_of(const sockaddr* address) {
  sa_family_t family = 0;
  std::memcpy(&family, address, sizeof family);
  if (family == AF_INET) {
    sockaddr_in v4{};
    std::memcpy(&v4, address, sizeof v4);
    return {Address::v4(ntohl(v4.sin_addr.s_addr)), ntohs(v4.sin_port)};
  }
  Endpoint endpoint;
  if (family == AF_INET6) {
    sockaddr_in6 v6{};
    std::memcpy(&v6, address, sizeof v6);
    std::memcpy(endpoint.address.bytes.data(), &v6.sin6_addr, sizeof v6.sin6_addr);
    endpoint.port = ntohs(v6.sin6_port);
  }
  return endpoint;
}

bool set_option(int socket, int level, int name, int value) {
  return setsockopt(socket, level, name, &value, sizeof value) == 0;
}

int bind_socket(int type, Endpoint& local, bool shared) {
  const bool v6 = !local.address.is_v4();
  const int descriptor = socket(v6 ? AF_INET6 : AF_INET, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (descriptor < 0 && errno == EAFNOSUPPORT && local.address == Address{}) {
    local.address = Address::v4(0);
    return bind_socket(type, local, shared);
  }
  SocketAddress address(local, v6);
  if (descriptor >= 0) {
    if (v6) set_option(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    if (shared) set_option(descriptor, SOL_SOCKET, SO_REUSEADDR, 1);
    if (bind(descriptor, address.get(), address.size) == 0 &&
        getsockname(descriptor, address.get(), &address.size) == 0) {
      local = address.endpoint();
      return descriptor;
    }
  }
  const int error = errno;
  if (descriptor >= 0) close(descriptor);
  throw std::system_error(
      error, asio::error::get_system_category(),
      "cannot listen on " + local.to_string() + (type == SOCK_DGRAM ? " (UDP)" : " (TCP)"));
}

}  // namespace warren::detail
