#include <ifaddrs.h>
#include <linux/ethtool.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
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

/// Calls `visit` with each usable address, and the entry that it is from.
void visit_addresses(const std::function<void(const Address&, const ifaddrs&)>& visit) {
  ifaddrs* list = nullptr;
  if (getifaddrs(&list) != 0) return;
  for (const ifaddrs* entry = list; entry != nullptr; entry = entry->ifa_next) {
    if (entry->ifa_addr == nullptr || (entry->ifa_flags & IFF_UP) == 0) continue;
    const Address address = endpoint_of(entry->ifa_addr).address;
    if (address.works_alone()) visit(address, *entry);
  }
  freeifaddrs(list);
}

/// A TUN or TAP device with the usual name or the MTU of ours. Every release makes them so, and
/// other programs' devices may be a host's only way out.
bool is_tunnel_device(int control, std::string_view name) {
  ifreq request{};
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  const bool has_our_mtu =
      ioctl(control, SIOCGIFMTU, &request) == 0 && std::cmp_equal(request.ifr_mtu, tunnel_mtu);
  if (!has_our_mtu && !name.starts_with("warren")) return false;
  ethtool_drvinfo about{};
  about.cmd = ETHTOOL_GDRVINFO;
  request.ifr_data = reinterpret_cast<char*>(&about);
  return ioctl(control, SIOCETHTOOL, &request) == 0 && std::string_view(about.driver) == "tun";
}

}  // namespace

std::vector<Address> system_addresses() {
  std::vector<Address> addresses;
  visit_addresses([&](const Address& address, const ifaddrs&) { addresses.push_back(address); });
  return addresses;
}

std::vector<Prefix> system_tunnel_networks() {
  std::vector<Prefix> networks;
  const int control = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  if (control < 0) return networks;
  visit_addresses([&](const Address& address, const ifaddrs& entry) {
    if (entry.ifa_netmask == nullptr || !is_tunnel_device(control, entry.ifa_name)) return;
    const Address mask = endpoint_of(entry.ifa_netmask).address;
    Prefix& network = networks.emplace_back(Prefix{address, 128});
    for (const std::uint8_t byte : ByteView(mask.bytes).last(address.is_v4() ? 4 : 16))
      network.bits -= 8 - std::popcount(byte);
  });
  close(control);
  return networks;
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
