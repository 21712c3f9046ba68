#include <poll.h>

#include <natpmp.h>

#include <warren/transport/signal.hpp>

#include "protocol.hpp"

namespace warren::detail {
namespace {

class NatPmp final : public MappingProtocol {
 public:
  NatPmp(const Address& gateway, std::uint16_t port)
      : gateway_(gateway), port_(port), outside_(port) {}

  const char* name() const override { return "NAT-PMP"; }

  std::optional<Grant> map() override {
    const auto grant = request(NATPMP_PROTOCOL_UDP, wanted_lifetime);
    if (!grant) return std::nullopt;
    outside_ = grant->port;
    request(NATPMP_PROTOCOL_TCP, wanted_lifetime);
    return grant;
  }

  void unmap() override {
    if (request(NATPMP_PROTOCOL_UDP, 0s)) request(NATPMP_PROTOCOL_TCP, 0s);
  }

 private:
  std::optional<Grant> request(int protocol, std::chrono::seconds lifetime) const {
    natpmp_t client{};
    if (initnatpmp(&client, 1, htonl(gateway_.to_v4())) != 0) return std::nullopt;
    const OnExit cleanup([&client] { closenatpmp(&client); });
    if (sendnewportmappingrequest(&client, protocol, port_, lifetime > 0s ? outside_ : 0,
                                  static_cast<std::uint32_t>(lifetime.count())) < 0) {
      return std::nullopt;
    }
    // The library repeats its request after 250 ms, and would go on for two minutes.
    for (const int wait_ms : {260, 140}) {
      pollfd readable{client.s, POLLIN, 0};
      poll(&readable, 1, wait_ms);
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

  Address gateway_;
  std::uint16_t port_;
  std::uint16_t outside_;
};

}  // namespace

std::unique_ptr<MappingProtocol> make_nat_pmp(const Address& gateway, std::uint16_t port) {
  return std::make_unique<NatPmp>(gateway, port);
}

}  // namespace warren::detail
