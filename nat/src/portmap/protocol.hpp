// The interface that PCP, NAT-PMP and UPnP each implement.
#pragma once

#include "transport/src/runtime/runtime.hpp"

namespace warren::detail {

/// One way to ask a router for a UDP and a TCP mapping of one port. Each call blocks, for a second
/// or two at most.
class MappingProtocol : public Resource {
 public:
  struct Grant {
    std::uint16_t port = 0;
    std::chrono::seconds lifetime{};
    /// The TCP mapping was granted too, at the same port.
    bool with_tcp = false;
  };
  enum class Standing : std::uint8_t { held, lost, no_answer };

  /// Short, so that the mapping of a node that was killed soon goes.
  static constexpr std::chrono::seconds wanted_lifetime = 20min;

  virtual const char* name() const = 0;
  /// Makes or renews the mapping.
  virtual std::optional<Grant> map(Time now) = 0;
  /// Asks whether the router still has what `map` last got, and changes nothing there.
  virtual Standing check(Time now) = 0;
  /// Deletes what `map` made, if anything.
  virtual void unmap() = 0;
};

/// PCP and NAT-PMP: one request for each transport, and a lifetime of 0 to delete. Each answer has
/// the router's epoch, the seconds for which it has kept its mappings.
class LeaseProtocol : public MappingProtocol {
 public:
  struct Answer {
    std::uint16_t port = 0;
    std::chrono::seconds lifetime{};
    std::chrono::seconds epoch{};
  };

  LeaseProtocol(const Address& router, std::uint16_t inside)
      : gateway(router), port(inside), outside_(inside) {}

  std::optional<Grant> map(Time now) final;
  Standing check(Time now) final;
  void unmap() final;

  const Address gateway;
  const std::uint16_t port;

 private:
  virtual std::optional<Answer> request(bool tcp, std::uint16_t outside,
                                        std::chrono::seconds lifetime) = 0;
  virtual std::optional<std::chrono::seconds> request_epoch() = 0;

  std::uint16_t outside_;
  bool mapped_ = false;
  std::chrono::seconds epoch_{};
  Time epoch_read_{};
};

/// A PCP router lets only the holder of a mapping's nonce renew or delete it.
using PcpNonce = std::array<std::uint8_t, 12>;

std::optional<LeaseProtocol::Answer> read_pcp_answer(ByteView answer, ByteView nonce);

std::unique_ptr<MappingProtocol> make_pcp(const Address& gateway, std::uint16_t port,
                                          const PcpNonce& nonce);
std::unique_ptr<MappingProtocol> make_nat_pmp(const Address& gateway, std::uint16_t port);
std::unique_ptr<MappingProtocol> make_upnp(const Address& gateway, std::uint16_t port);

}  // namespace warren::detail
