#include <ifaddrs.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <sstream>

#include "transport/src/platform/linux/descriptor.hpp"
#include "transport/src/platform/linux/system.hpp"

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
