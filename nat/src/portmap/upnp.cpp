// Port mapping by UPnP, where any host can overwrite or delete any entry, and so must take care.
#include <algorithm>

#include "nat/src/portmap/protocol.hpp"
#include "nat/src/portmap/wan_service.hpp"
#include "transport/src/platform/socket.hpp"

namespace warren::detail {
namespace {

class Upnp final : public MappingProtocol {
 public:
  Upnp(const Address& gateway, std::uint16_t port)
      : gateway_(gateway), port_(port), outside_(port) {}

  const char* name() const override { return "UPnP"; }

  std::optional<Grant> map(Time /*now*/) override {
    const bool known = !service_.control_url.empty();
    const bool sound = known && service_.uplink() == WanService::Uplink::public_address;
    std::optional<Grant> grant = sound ? claim_both() : std::nullopt;
    if (!grant) grant = map_after_search();
    // The answers to a search may be lost.
    return !grant && known && !sound ? claim_both() : grant;
  }

  Standing check(Time /*now*/) override {
    UpnpEntry found = wanted("UDP");
    const int status = service_.look_up(found);
    if (status < 0) return Standing::no_answer;
    const bool lost = status == WanService::no_such_entry || (status == 0 && !leads_here(found));
    return lost ? Standing::lost : Standing::held;
  }

  void unmap() override {
    for (const UpnpEntry& made : std::exchange(made_, {})) {
      // The gateway may have restarted since, and given the port to another host.
      UpnpEntry found = made;
      const int status = service_.look_up(found);
      if (status == WanService::no_such_entry) continue;
      if (status != 0 || (found.client == made.client && found.inside == made.inside))
        service_.remove(made);
    }
  }

 private:
  static constexpr const char* own_description = "warren";
  static constexpr int invalid_arguments = 402;
  static constexpr int only_permanent_leases = 725;

  /// A gateway that restarts may move its services, and this host's address may have changed.
  std::optional<Grant> map_after_search() {
    for (const WanService& service : WanService::discover(gateway_)) {
      if (service != service_) {
        unmap();
        service_ = service;
        remove_leftovers();
      }
      if (const std::optional<Grant> grant = claim_both()) return grant;
    }
    return std::nullopt;
  }

  std::optional<Grant> claim_both() {
    // Another host of the LAN may have the same port.
    for (int attempt = 0; attempt < 3; ++attempt) {
      const int status = claim(wanted("UDP"));
      if (status == 0) return Grant{outside_, wanted_lifetime, claim(wanted("TCP")) == 0};
      if (status != WanService::conflict) break;
      unmap();
      outside_ = static_cast<std::uint16_t>(1024 + (outside_ + 7919) % 64000);
    }
    return std::nullopt;
  }

  int claim(const UpnpEntry& entry) {
    UpnpEntry found = entry;
    const bool exists = service_.look_up(found) == 0;
    if (exists && !leads_here(found)) return WanService::conflict;
    const bool made = std::ranges::count(made_, entry) > 0;
    // A forward that a person has set up serves as well, and stays theirs.
    if (exists && !made && found.description != own_description) return 0;
    int status = service_.add(entry, lifetime_);
    if (status == WanService::conflict && exists) {
      // Some gateways cannot renew in place.
      service_.remove(entry);
      status = service_.add(entry, lifetime_);
    }
    // Not all that lack leases use the code for that.
    if (status == only_permanent_leases || status == invalid_arguments) {
      status = service_.add(entry, 0s);
      if (status == 0) lifetime_ = 0s;
    }
    if (status == 0 && !made) made_.push_back(entry);
    if (status == WanService::conflict) std::erase(made_, entry);
    return status;
  }

  /// What nodes of this host left when they were killed, which may never expire.
  void remove_leftovers() const {
    for (const UpnpEntry& entry : service_.entries()) {
      if (entry.description != own_description || entry.client != service_.own_address) continue;
      if (entry.inside == port_ ? entry.outside != outside_ : udp_port_is_free(entry.inside))
        service_.remove(entry);
    }
  }

  UpnpEntry wanted(const char* protocol) const {
    return {protocol, outside_, service_.own_address, port_, own_description};
  }

  bool leads_here(const UpnpEntry& entry) const {
    return entry.client == service_.own_address && entry.inside == port_;
  }

  Address gateway_;
  std::uint16_t port_;
  std::uint16_t outside_;
  std::chrono::seconds lifetime_ = wanted_lifetime;
  WanService service_;
  std::vector<UpnpEntry> made_;
};

}  // namespace

std::unique_ptr<MappingProtocol> make_upnp(const Address& gateway, std::uint16_t port) {
  return std::make_unique<Upnp>(gateway, port);
}

}  // namespace warren::detail
