#include <ifaddrs.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <sstream>

#include <warren/transport/descriptor.hpp>

#include "system.hpp"

namespace warren::detail {
namespace {

class NetworkWatch final : public Resource {
 public:
  NetworkWatch(const asio::any_io_executor& executor, int socket, std::function<void()> on_change)
      : socket_(executor, socket), on_change_(std::move(on_change)) {
    wait();
  }

 private:
  void wait() {
    socket_.when_readable([this] {
      std::array<char, 256> discarded{};
      while (recv(socket_.get(), discarded.data(), discarded.size(), 0) > 0) {
      }
      wait();
      on_change_();
    });
  }

  Descriptor socket_;
  std::function<void()> on_change_;
};

}  // namespace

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

std::vector<Address> system_addresses() {
  std::vector<Address> addresses;
  ifaddrs* list = nullptr;
  if (getifaddrs(&list) != 0) return addresses;
  for (const ifaddrs* entry = list; entry != nullptr; entry = entry->ifa_next) {
    if (entry->ifa_addr == nullptr || (entry->ifa_flags & IFF_UP) == 0) continue;
    const Address address = endpoint_of(entry->ifa_addr).address;
    // An IPv6 link-local address works only together with its interface.
    if (address.scope() >= Scope::local && address.bytes[0] != 0xfe) addresses.push_back(address);
  }
  freeifaddrs(list);
  return addresses;
}

std::optional<Address> system_gateway() {
  std::ifstream routes("/proc/net/route");
  for (std::string line; std::getline(routes, line);) {
    std::istringstream fields(line);
    std::string device;
    std::uint32_t destination = 0;
    std::uint32_t gateway = 0;
    if (fields >> device >> std::hex >> destination >> gateway && destination == 0 &&
        gateway != 0) {
      return Address::v4(ntohl(gateway));
    }
  }
  return std::nullopt;
}

std::unique_ptr<Resource> watch_system_network(const asio::any_io_executor& executor,
                                               std::function<void()> on_change) {
  const int descriptor = socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_ROUTE);
  if (descriptor < 0) return nullptr;
  auto watch = std::make_unique<NetworkWatch>(executor, descriptor, std::move(on_change));
  const sockaddr_nl groups{
      AF_NETLINK, 0, 0, RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR | RTMGRP_IPV4_ROUTE};
  if (bind(descriptor, reinterpret_cast<const sockaddr*>(&groups), sizeof groups) != 0) {
    return nullptr;
  }
  return watch;
}

}  // namespace warren::detail
