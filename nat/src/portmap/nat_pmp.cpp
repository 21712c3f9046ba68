#include <natpmp.h>

#include "nat/src/portmap/protocol.hpp"
#include "transport/src/platform/socket.hpp"

namespace warren::detail {
namespace {

class NatPmp final : public LeaseProtocol {
 public:
  using LeaseProtocol::LeaseProtocol;

  const char* name() const override { return "NAT-PMP"; }

 private:
  std::optional<Grant> request(bool tcp, std::uint16_t outside,
                               std::chrono::seconds lifetime) override {
    natpmp_t client{};
    if (initnatpmp(&client, 1, __builtin_bswap32(gateway.to_v4())) != 0) return std::nullopt;
    const OnExit cleanup([&client] { closenatpmp(&client); });
    if (sendnewportmappingrequest(&client, tcp ? NATPMP_PROTOCOL_TCP : NATPMP_PROTOCOL_UDP, port,
                                  outside, static_cast<std::uint32_t>(lifetime.count())) < 0) {
      return std::nullopt;
    }
    // The library repeats its request after 250 ms, and would go on for two minutes.
    for (const auto wait : {260ms, 140ms}) {
      wait_readable(client.s, wait);
      natpmpresp_t response{};
      const int status = readnatpmpresponseorretry(&client, &response);
      if (status == 0 && response.type != NATPMP_RESPTYPE_PUBLICADDRESS) {
        const auto& mapping = response.pnu.newportmapping;
        return Grant{mapping.mappedpublicport, std::chrono::seconds(mapping.lifetime)};
      }
      if (status != NATPMP_TRYAGAIN) break;
    }
    return std::nullopt;
  }
};

}  // namespace

std::unique_ptr<MappingProtocol> make_nat_pmp(const Address& gateway, std::uint16_t port) {
  return std::make_unique<NatPmp>(gateway, port);
}

}  // namespace warren::detail
