#include "nat/src/portmap/wan_service.hpp"

#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <map>
#include <set>

#include <miniupnpc/miniupnpc.h>
#include <miniupnpc/miniwget.h>
#include <miniupnpc/upnpcommands.h>

#include "transport/src/runtime/coroutine.hpp"

namespace warren::detail {
namespace {

constexpr std::size_t max_igd_descriptions = 4;
constexpr std::size_t max_igd_description_size = 256 << 10;
constexpr std::size_t max_service_tags = 128;
constexpr std::size_t max_wan_services = 16;
constexpr int max_listed_entries = 256;

/// Larger than any text that the library returns.
using UpnpField = std::array<char, 128>;

std::uint16_t port_in(const UpnpField& field) {
  std::uint16_t port = 0;
  std::from_chars(field.data(), field.data() + field.size(), port);
  return port;
}

/// Any host of the LAN can answer a search, with any URL. Only the gateway's own are fetched.
bool is_at(const Address& gateway, std::string_view url) {
  const std::string origin = "http://" + gateway.to_string();
  return url.starts_with(origin + ":") || url.starts_with(origin + "/");
}

IGDdatas parse_description(std::string_view xml) {
  IGDdatas description{};
  parserootdesc(xml.data(), static_cast<int>(xml.size()), &description);
  return description;
}

std::vector<WanService> services_described_at(const std::string& url) {
  UpnpField own{};
  int size = 0;
  const std::unique_ptr<void, void (*)(void*)> body(
      miniwget_getaddr(url.c_str(), &size, own.data(), sizeof own, 0, nullptr), std::free);
  if (!body || size <= 0 || std::cmp_greater(size, max_igd_description_size)) return {};
  const std::string_view xml(static_cast<const char*>(body.get()), size);
  IGDdatas whole = parse_description(xml);

  // The library keeps only the first service and the last, so it is shown ever more of the text.
  std::vector<WanService> services;
  constexpr std::string_view tag = "service>";
  std::size_t at = xml.find(tag);
  for (std::size_t tags = 0; at != std::string_view::npos && tags < max_service_tags; ++tags) {
    const IGDdatas part = parse_description(xml.substr(0, at + tag.size() + 1));
    at = xml.find(tag, at + 1);
    whole.first = part.second.servicetype[0] != 0 ? part.second : part.first;
    if (whole.first.servicetype[0] == 0) continue;
    UPNPUrls urls{};
    GetUPNPUrls(&urls, &whole, url.c_str(), 0);
    const OnExit cleanup([&urls] { FreeUPNPUrls(&urls); });
    if (urls.controlURL != nullptr)
      services.push_back({urls.controlURL, whole.first.servicetype, own.data()});
  }
  return services;
}

std::set<std::string> description_urls(const Address& gateway) {
  int error = 0;
  std::array<const char*, 2> types = {"urn:schemas-upnp-org:device:InternetGatewayDevice:1",
                                      nullptr};
  UPNPDev* devices = upnpDiscoverDevices(types.data(), 1000, nullptr, "", 0, 0, 2, &error, 0);
  const OnExit cleanup([devices] { freeUPNPDevlist(devices); });
  std::set<std::string> urls;
  for (const UPNPDev* device = devices; device != nullptr; device = device->pNext) {
    if (urls.size() < max_igd_descriptions && is_at(gateway, device->descURL))
      urls.insert(device->descURL);
  }
  return urls;
}

}  // namespace

std::vector<WanService> WanService::discover(const Address& gateway) {
  std::vector<WanService> all;
  for (const std::string& url : description_urls(gateway)) {
    for (const WanService& service : services_described_at(url)) {
      if (all.size() < max_wan_services && is_at(gateway, service.control_url) &&
          std::ranges::count(all, service) == 0) {
        all.push_back(service);
      }
    }
  }
  if (all.size() < 2) return all;
  std::map<Uplink, std::vector<WanService>> ranked;
  for (const WanService& service : all) ranked[service.uplink()].push_back(service);
  return ranked.begin()->second;
}

WanService::Uplink WanService::uplink() const {
  UpnpField status{};
  unsigned uptime = 0;
  UPNP_GetStatusInfo(control_url.c_str(), type.c_str(), status.data(), &uptime, nullptr);
  const std::string_view word = status.data();
  if (word != "Connected" && word != "Up") return Uplink::down;
  UpnpField outside{};
  UPNP_GetExternalIPAddress(control_url.c_str(), type.c_str(), outside.data());
  const std::optional<Address> address = Address::parse(outside.data());
  return address && address->scope() == Scope::global ? Uplink::public_address : Uplink::connected;
}

int WanService::add(const UpnpEntry& entry, std::chrono::seconds lifetime) const {
  return UPNP_AddPortMapping(
      control_url.c_str(), type.c_str(), std::to_string(entry.outside).c_str(),
      std::to_string(entry.inside).c_str(), entry.client.c_str(), entry.description.c_str(),
      entry.protocol.c_str(), nullptr, std::to_string(lifetime.count()).c_str());
}

int WanService::remove(const UpnpEntry& entry) const {
  return UPNP_DeletePortMapping(control_url.c_str(), type.c_str(),
                                std::to_string(entry.outside).c_str(), entry.protocol.c_str(),
                                nullptr);
}

int WanService::look_up(UpnpEntry& entry) const {
  UpnpField client{};
  UpnpField inside{};
  UpnpField description{};
  const int status = UPNP_GetSpecificPortMappingEntry(
      control_url.c_str(), type.c_str(), std::to_string(entry.outside).c_str(),
      entry.protocol.c_str(), nullptr, client.data(), inside.data(), description.data(), nullptr,
      nullptr);
  entry = {entry.protocol, entry.outside, client.data(), port_in(inside), description.data()};
  return status;
}

std::vector<UpnpEntry> WanService::entries() const {
  std::vector<UpnpEntry> found;
  for (int index = 0; index < max_listed_entries; ++index) {
    UpnpField protocol{};
    UpnpField outside{};
    UpnpField client{};
    UpnpField inside{};
    UpnpField description{};
    if (UPNP_GetGenericPortMappingEntry(control_url.c_str(), type.c_str(),
                                        std::to_string(index).c_str(), outside.data(),
                                        client.data(), inside.data(), protocol.data(),
                                        description.data(), nullptr, nullptr, nullptr) != 0) {
      break;
    }
    found.push_back(
        {protocol.data(), port_in(outside), client.data(), port_in(inside), description.data()});
  }
  return found;
}

}  // namespace warren::detail
