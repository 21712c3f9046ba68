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
  std::optional<Answer> request(bool tcp, std::uint16_t outside,
                                std::chrono::seconds lifetime) override {
    const auto response = ask([&](natpmp_t* client) {
      return sendnewportmappingrequest(client, tcp ? NATPMP_PROTOCOL_TCP : NATPMP_PROTOCOL_UDP,
                                       port, outside, static_cast<std::uint32_t>(lifetime.count()));
    });
    if (!response || response->type == NATPMP_RESPTYPE_PUBLICADDRESS) return std::nullopt;
    const auto& mapping = response->pnu.newportmapping;
    return Answer{mapping.mappedpublicport, std::chrono::seconds(mapping.lifetime),
                  std::chrono::seconds(response->epoch)};
  }

  std::optional<std::chrono::seconds> request_epoch() override {
    const auto response = ask(sendpublicaddressrequest);
    return response ? std::optional(std::chrono::seconds(response->epoch)) : std::nullopt;
  }

  std::optional<natpmpresp_t> ask(const std::function<int(natpmp_t*)>& send_request) const {
    natpmp_t client{};
    if (initnatpmp(&client, 1, __builtin_bswap32(gateway.to_v4())) != 0) return std::nullopt;
    const OnExit cleanup([&client] { closenatpmp(&client); });
    if (send_request(&client) < 0) return std::nullopt;
    // The library repeats its request after 250 ms, and would go on for two minutes.
    for (const auto wait : {260ms, 140ms}) {
      wait_readable(client.s, wait);
      natpmpresp_t response{};
      const int status = readnatpmpresponseorretry(&client, &response);
      if (status == 0) return response;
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
