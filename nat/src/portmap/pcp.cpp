// The MAP request of RFC 6887. Debian has no library for it.
#include <algorithm>

#include "nat/src/portmap/protocol.hpp"
#include "transport/src/platform/socket.hpp"

namespace warren::detail {
namespace {

class Pcp final : public LeaseProtocol {
 public:
  Pcp(const Address& router, std::uint16_t inside) : LeaseProtocol(router, inside) {
    system_random(nonce_);
  }

  const char* name() const override { return "PCP"; }

  static std::optional<Grant> read_answer(ByteView answer, ByteView nonce) {
    if (answer.size() < sizeof(Message) || answer[0] != version ||
        answer[1] != (0x80 | map_opcode) || answer[result_at] != 0 ||
        !std::ranges::equal(nonce, answer.subspan(nonce_at, sizeof nonce_))) {
      return std::nullopt;
    }
    return Grant{
        __builtin_bswap16(load<std::uint16_t>(&answer[outside_port_at])),
        std::chrono::seconds(__builtin_bswap32(load<std::uint32_t>(&answer[lifetime_at])))};
  }

 private:
  using Message = std::array<std::uint8_t, 60>;
  static constexpr std::uint16_t server_port = 5351;
  static constexpr std::uint8_t version = 2;
  static constexpr std::uint8_t map_opcode = 1;
  static constexpr std::uint8_t tcp_number = 6, udp_number = 17;
  // Offsets in both the request and the response.
  static constexpr std::size_t result_at = 3, lifetime_at = 4, client_at = 8, nonce_at = 24,
                               protocol_at = 36, inside_port_at = 40, outside_port_at = 42,
                               outside_address_at = 44;

  Message compose(const Address& own, bool tcp, std::uint16_t outside,
                  std::chrono::seconds lifetime) const {
    Message message{version, map_opcode};
    store(&message[lifetime_at], __builtin_bswap32(static_cast<std::uint32_t>(lifetime.count())));
    std::ranges::copy(own.bytes, &message[client_at]);
    std::ranges::copy(nonce_, &message[nonce_at]);
    message[protocol_at] = tcp ? tcp_number : udp_number;
    store(&message[inside_port_at], __builtin_bswap16(port));
    store(&message[outside_port_at], __builtin_bswap16(outside));
    std::ranges::copy(Address::v4(0).bytes, &message[outside_address_at]);
    return message;
  }

  std::optional<Grant> request(bool tcp, std::uint16_t outside,
                               std::chrono::seconds lifetime) override {
    const BlockingUdpSocket udp({gateway, server_port});
    if (!udp.local()) return std::nullopt;
    const Message question = compose(*udp.local(), tcp, outside, lifetime);
    for (const auto wait : {100ms, 200ms}) {
      if (!udp.send(question)) break;
      Message buffer{};
      if (const auto answer = udp.receive(buffer, wait)) return read_answer(*answer, nonce_);
    }
    return std::nullopt;
  }

  std::array<std::uint8_t, 12> nonce_{};
};

}  // namespace

std::optional<MappingProtocol::Grant> read_pcp_answer(ByteView answer, ByteView nonce) {
  return Pcp::read_answer(answer, nonce);
}

std::unique_ptr<MappingProtocol> make_pcp(const Address& gateway, std::uint16_t port) {
  return std::make_unique<Pcp>(gateway, port);
}

}  // namespace warren::detail
