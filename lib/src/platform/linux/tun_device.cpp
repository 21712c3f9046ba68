#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <sys/uio.h>

#include <fstream>

#include <asio/error.hpp>

#include "crypto/src/text.hpp"
#include "lib/src/platform/linux/posix.hpp"
#include "lib/src/platform/net_device.hpp"
#include "transport/src/platform/linux/descriptor.hpp"

namespace warren::detail {
namespace {

// About as much as a session sends in one turn, so that its queue neither fills nor runs dry.
constexpr std::size_t device_bytes_per_turn = 48 << 10;
constexpr std::size_t device_reads_per_turn = 48;

/// The kernel's `in6_ifreq`, whose header cannot be included beside the C library's.
struct AddressRequest {
  Address address;
  std::uint32_t prefix_bits;
  int device;
};

[[noreturn]] void reject_device(const std::string& what) {
  const std::error_code code(errno, std::generic_category());
  if (errno == EPERM || errno == EACCES) {
    throw std::system_error(std::make_error_code(std::errc::operation_not_permitted),
                            "a network device takes root or CAP_NET_ADMIN");
  }
  throw std::system_error(code, "cannot " + what);
}

int open_tun_file() {
  const int descriptor = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
  if (descriptor < 0) reject_device("open /dev/net/tun (load the tun module, or pass it in)");
  return descriptor;
}

class TunDevice final : public NetDevice {
 public:
  TunDevice(const asio::any_io_executor& executor, const std::string& name, bool tap) : tap_(tap) {
    File file(open_tun_file(), "/dev/net/tun");
    name.copy(request_.ifr_name, IFNAMSIZ - 1);
    request_.ifr_flags = static_cast<short>((tap ? IFF_TAP : IFF_TUN) | IFF_NO_PI | IFF_VNET_HDR);
    if (ioctl(descriptor_of(file), TUNSETIFF, &request_) != 0) {
      const bool taken = errno == EINVAL || errno == EBUSY;
      reject_device("make the device " + printable(name) + (taken ? " (is that name taken?)" : ""));
    }
    // Without these it only runs slower.
    ioctl(descriptor_of(file), TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6);
    // Not before: until it has a device, the file cannot be polled.
    descriptor_.emplace(executor, fcntl(descriptor_of(file), F_DUPFD_CLOEXEC, 0));
  }

  std::string name() const override { return request_.ifr_name; }
  bool tap() const override { return tap_; }

  bool has_ipv6() const override {
    int disabled = 1;
    std::ifstream(ipv6_setting("disable_ipv6")) >> disabled;
    return disabled == 0;
  }

  void start(std::size_t mtu, const MacAddress& mac, Receiver receiver) override {
    receiver_ = std::move(receiver);
    // Members settle conflicts among themselves, and the kernel's own check takes a second.
    std::ofstream(ipv6_setting("accept_dad")) << 0;
    ifreq request = request_;
    request.ifr_hwaddr.sa_family = ARPHRD_ETHER;
    std::memcpy(request.ifr_hwaddr.sa_data, mac.data(), mac.size());
    if (tap_) configure(AF_INET, SIOCSIFHWADDR, &request);
    request.ifr_mtu = static_cast<int>(mtu);
    configure(AF_INET, SIOCSIFMTU, &request);
    configure(AF_INET, SIOCGIFFLAGS, &request);
    request.ifr_flags |= IFF_UP;
    configure(AF_INET, SIOCSIFFLAGS, &request);
    descriptor_->when_readable([this] { read_some(); });
  }

  void set_address(const Prefix& prefix) override {
    if (!prefix.address.is_v4()) {
      AddressRequest request{prefix.address, static_cast<std::uint32_t>(prefix.bits),
                             static_cast<int>(if_nametoindex(request_.ifr_name))};
      configure(AF_INET6, SIOCSIFADDR, &request);
      return;
    }
    const auto set = [this](unsigned long what, std::uint32_t value) {
      ifreq request = request_;
      const sockaddr_in address{AF_INET, 0, {htonl(value)}, {}};
      std::memcpy(&request.ifr_addr, &address, sizeof address);
      configure(AF_INET, what, &request);
    };
    set(SIOCSIFADDR, prefix.address.to_v4());
    set(SIOCSIFNETMASK, UINT32_MAX << (128 - prefix.bits));
  }

  void write(const Offload& offload, ByteView packet) override {
    const std::array<iovec, 2> parts = {
        {{const_cast<Offload*>(&offload), sizeof offload},
         {const_cast<std::uint8_t*>(packet.data()), packet.size()}}};
    std::ignore = writev(descriptor_->get(), parts.data(), parts.size());
  }

 private:
  std::string ipv6_setting(const char* setting) const {
    return "/proc/sys/net/ipv6/conf/" + name() + "/" + setting;
  }

  void configure(int family, unsigned long what, void* request) const {
    const File control(socket(family, SOCK_DGRAM | SOCK_CLOEXEC, 0), "a socket");
    if (ioctl(descriptor_of(control), what, request) != 0) reject_device("set up " + name());
  }

  void read_some() {
    std::size_t bytes = 0;
    for (std::size_t reads = 0; reads < device_reads_per_turn && bytes < device_bytes_per_turn;
         ++reads) {
      Offload offload;
      const std::array<iovec, 2> parts = {
          {{&offload, sizeof offload}, {buffer_.data(), buffer_.size()}}};
      const ssize_t size = readv(descriptor_->get(), parts.data(), parts.size());
      if (size < 0 && errno == EBADFD) {
        on_deleted();
        return;
      }
      if (size < static_cast<ssize_t>(sizeof offload)) break;
      bytes += size;
      receiver_(offload, ByteSpan(buffer_).first(size - sizeof offload));
    }
    descriptor_->when_readable([this] { read_some(); });
  }

  bool tap_;
  ifreq request_{};
  std::optional<Descriptor> descriptor_;
  Bytes buffer_ = Bytes(65536 + 64);
  Receiver receiver_;
};

}  // namespace

std::unique_ptr<NetDevice> open_tun_device(const asio::any_io_executor& executor,
                                           const std::string& name, bool tap) {
  if (name.empty() || name.size() >= IFNAMSIZ) {
    throw std::system_error(make_error_code(asio::error::invalid_argument),
                            "a device's name has 1 to 15 bytes");
  }
  return std::make_unique<TunDevice>(executor, name, tap);
}

}  // namespace warren::detail
