// The MAP and ANNOUNCE requests of RFC 6887. Debian has no library for them.
#include <algorithm>

#include "nat/src/portmap/protocol.hpp"
#include "transport/src/platform/socket.hpp"

namespace warren::detail {
namespace {

class Pcp final : public LeaseProtocol {
 public:
  Pcp(const Address& router, std::uint16_t inside, const PcpNonce& nonce)
      : LeaseProtocol(router, inside), nonce_(nonce) {}

  const char* name() const override { return "PCP"; }

  static std::optional<Answer> read_answer(ByteView answer, ByteView nonce) {
    if (answer.size() < sizeof(Message) || answer[0] != version ||
        answer[1] != (0x80 | map_opcode) || answer[result_at] != 0 ||
        !std::ranges::equal(nonce, answer.subspan(nonce_at, sizeof nonce_))) {
      return std::nullopt;
    }
    return Answer{__builtin_bswap16(load<std::uint16_t>(&answer[outside_port_at])),
                  seconds_at(answer, lifetime_at), seconds_at(answer, epoch_at)};
  }

 private:
  using Message = std::array<std::uint8_t, 60>;
  static constexpr std::uint16_t server_port = 5351;
  static constexpr std::uint8_t version = 2;
  static constexpr std::uint8_t announce_opcode = 0, map_opcode = 1;
  static constexpr std::size_t header_size = 24;
  static constexpr std::uint8_t tcp_number = 6, udp_number = 17;
  // Offsets in the request and the response, which has the epoch in place of the client.
  static constexpr std::size_t result_at = 3, lifetime_at = 4, client_at = 8, epoch_at = 8,
                               nonce_at = 24, protocol_at = 36, inside_port_at = 40,
                               outside_port_at = 42, outside_address_at = 44;

  static std::chrono::seconds seconds_at(ByteView answer, std::size_t at) {
    return std::chrono::seconds(__builtin_bswap32(load<std::uint32_t>(&answer[at])));
  }

  std::optional<Answer> request(bool tcp, std::uint16_t outside,
                                std::chrono::seconds lifetime) override {
    Message message{version, map_opcode};
    store(&message[lifetime_at], __builtin_bswap32(static_cast<std::uint32_t>(lifetime.count())));
    std::ranges::copy(nonce_, &message[nonce_at]);
    message[protocol_at] = tcp ? tcp_number : udp_number;
    store(&message[inside_port_at], __builtin_bswap16(port));
    store(&message[outside_port_at], __builtin_bswap16(outside));
    std::ranges::copy(Address::v4(0).bytes, &message[outside_address_at]);
    return read_answer(ask(message), nonce_);
  }

  std::optional<std::chrono::seconds> request_epoch() override {
    std::array<std::uint8_t, header_size> message{version, announce_opcode};
    const Bytes answer = ask(message);
    if (answer.size() < header_size || answer[0] != version ||
        answer[1] != (0x80 | announce_opcode)) {
      return std::nullopt;
    }
    return seconds_at(answer, epoch_at);
  }

  /// Fills in the client's address. Empty if no answer came.
  Bytes ask(ByteSpan question) const {
    const BlockingUdpSocket udp({gateway, server_port});
    if (!udp.local()) return {};
    std::ranges::copy(udp.local()->bytes, &question[client_at]);
    for (const auto wait : {100ms, 200ms, 400ms}) {
      if (!udp.send(question)) break;
      Message buffer{};
      if (const auto answer = udp.receive(buffer, wait)) return {answer->begin(), answer->end()};
    }
    return {};
  }

  PcpNonce nonce_;
};

}  // namespace

std::optional<LeaseProtocol::Answer> read_pcp_answer(ByteView answer, ByteView nonce) {
  return Pcp::read_answer(answer, nonce);
}

std::unique_ptr<MappingProtocol> make_pcp(const Address& gateway, std::uint16_t port,
                                          const PcpNonce& nonce) {
  return std::make_unique<Pcp>(gateway, port, nonce);
}

}  // namespace warren::detail
