#include <miniupnpc/miniupnpc.h>
#include <miniupnpc/upnpcommands.h>

#include "nat/src/portmap/protocol.hpp"
#include "transport/src/runtime/async_event.hpp"

namespace warren::detail {
namespace {

class Upnp final : public MappingProtocol {
 public:
  Upnp(const Address& gateway, std::uint16_t port)
      : gateway_(gateway), port_(port), outside_(port) {}
  ~Upnp() override { FreeUPNPUrls(&urls_); }

  const char* name() const override { return "UPnP"; }

  std::optional<Grant> map() override {
    if (urls_.controlURL == nullptr && !discover()) return std::nullopt;
    // Another host of the LAN may have the same port.
    for (int attempt = 0; attempt < 3; ++attempt) {
      const int status = add("UDP");
      if (status == UPNPCOMMAND_SUCCESS) {
        add("TCP");
        return Grant{outside_, wanted_lifetime};
      }
      if (status == only_permanent_leases) {
        lease_ = "0";
      } else if (status == conflict) {
        outside_ = static_cast<std::uint16_t>(1024 + (outside_ + 7919) % 64000);
      } else {
        break;
      }
    }
    return std::nullopt;
  }

  void unmap() override {
    for (const char* protocol : {"UDP", "TCP"}) {
      UPNP_DeletePortMapping(urls_.controlURL, service(), std::to_string(outside_).c_str(),
                             protocol, nullptr);
    }
  }

 private:
  static constexpr int conflict = 718;
  static constexpr int only_permanent_leases = 725;

  const char* service() const { return description_.first.servicetype; }

  bool discover() {
    int error = 0;
    std::array<const char*, 2> types = {"urn:schemas-upnp-org:device:InternetGatewayDevice:1",
                                        nullptr};
    UPNPDev* devices = upnpDiscoverDevices(types.data(), 1000, nullptr, "", 0, 0, 2, &error, 0);
    const OnExit cleanup([devices] { freeUPNPDevlist(devices); });
    // Any host of the LAN can answer, with any URL. Only the router's own is fetched.
    const std::string origin = "http://" + gateway_.to_string();
    const auto at_gateway = [&origin](const char* text) {
      const std::string_view url = text != nullptr ? text : "";
      return url.starts_with(origin + ":") || url.starts_with(origin + "/");
    };
    for (const UPNPDev* device = devices; device != nullptr; device = device->pNext) {
      if (!at_gateway(device->descURL)) continue;
      if (UPNP_GetIGDFromUrl(device->descURL, &urls_, &description_, own_address_.data(),
                             static_cast<int>(own_address_.size())) == 1 &&
          at_gateway(urls_.controlURL)) {
        return true;
      }
      FreeUPNPUrls(&urls_);
    }
    return false;
  }

  int add(const char* protocol) const {
    return UPNP_AddPortMapping(urls_.controlURL, service(), std::to_string(outside_).c_str(),
                               std::to_string(port_).c_str(), own_address_.data(), "warren",
                               protocol, nullptr, lease_.c_str());
  }

  Address gateway_;
  std::uint16_t port_;
  std::uint16_t outside_;
  std::string lease_ = std::to_string(wanted_lifetime.count());
  UPNPUrls urls_{};
  IGDdatas description_{};
  std::array<char, 64> own_address_{};
};

}  // namespace

std::unique_ptr<MappingProtocol> make_upnp(const Address& gateway, std::uint16_t port) {
  return std::make_unique<Upnp>(gateway, port);
}

}  // namespace warren::detail
