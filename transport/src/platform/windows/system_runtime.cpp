// The portable runtime, with what only Windows can tell or needs to be told.
#include "transport/src/platform/portable/portable_runtime.hpp"
#include "transport/src/platform/portable/sockets.hpp"
#include "transport/src/platform/socket.hpp"
#include "transport/src/platform/windows/winsock.hpp"

namespace warren::detail {
namespace {

Address address_of(const SOCKET_ADDRESS& address) {
  asio::ip::udp::endpoint endpoint;
  std::memcpy(endpoint.data(), address.lpSockaddr,
              std::min<std::size_t>(address.iSockaddrLength, endpoint.capacity()));
  return from_asio(endpoint.address());
}

class WindowsRuntime final : public PortableRuntime {
 public:
  using PortableRuntime::PortableRuntime;

  std::vector<Address> local_addresses() override {
    constexpr ULONG flags = GAA_FLAG_SKIP_ANYCAST | GAA_FLAG_SKIP_MULTICAST |
                            GAA_FLAG_SKIP_DNS_SERVER | GAA_FLAG_SKIP_FRIENDLY_NAME;
    std::vector<IP_ADAPTER_ADDRESSES> list;
    ULONG size = 16 << 10;
    ULONG status = ERROR_BUFFER_OVERFLOW;
    for (int tries = 0; tries < 3 && status == ERROR_BUFFER_OVERFLOW; ++tries) {
      list.resize(size / sizeof(IP_ADAPTER_ADDRESSES) + 1);
      status = GetAdaptersAddresses(AF_UNSPEC, flags, nullptr, list.data(), &size);
    }
    if (status != NO_ERROR) return PortableRuntime::local_addresses();
    std::vector<Address> addresses;
    for (const auto* adapter = list.data(); adapter != nullptr; adapter = adapter->Next) {
      if (adapter->OperStatus != IfOperStatusUp) continue;
      for (const auto* one = adapter->FirstUnicastAddress; one != nullptr; one = one->Next) {
        const Address address = address_of(one->Address);
        if (address.works_alone() && one->DadState >= IpDadStateDeprecated)
          addresses.push_back(address);
      }
    }
    return addresses;
  }

  std::optional<Address> gateway() override {
    // The way to 192.0.2.1, which is for examples, is the default route.
    MIB_IPFORWARDROW route{};
    if (GetBestRoute(htonl(0xc0000201), 0, &route) != NO_ERROR || route.dwForwardNextHop == 0 ||
        route.dwForwardType != MIB_IPROUTE_TYPE_INDIRECT)
      return std::nullopt;
    return Address::v4(ntohl(route.dwForwardNextHop));
  }

 private:
  void prepare_udp(asio::ip::udp::socket& socket, bool v6, bool shared) override {
    PortableRuntime::prepare_udp(socket, v6, shared);
    const SOCKET handle = socket.native_handle();
    // Otherwise another program could bind to the same port and take its traffic.
    if (!shared) set_option(handle, SOL_SOCKET, SO_EXCLUSIVEADDRUSE, 1);
    ignore_icmp_errors(static_cast<SocketHandle>(handle));
    // Never fragment: the path layer measures what passes.
    set_option(handle, IPPROTO_IP, IP_DONTFRAGMENT, 1);
    if (v6) set_option(handle, IPPROTO_IPV6, IPV6_DONTFRAG, 1);
  }

  /// SO_REUSEADDR would share the port with whoever has it, and SO_EXCLUSIVEADDRUSE would refuse
  /// one whose connections have just been closed.
  void prepare_listener(asio::ip::tcp::acceptor& /*acceptor*/) override {}
};

}  // namespace

std::shared_ptr<Runtime> make_system_runtime(const asio::any_io_executor& executor) {
  return std::make_shared<WindowsRuntime>(executor);
}

}  // namespace warren::detail
