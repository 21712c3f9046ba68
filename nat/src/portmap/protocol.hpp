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
  };

  /// Short, so that the mapping of a node that was killed soon goes.
  static constexpr std::chrono::seconds wanted_lifetime = 20min;

  virtual const char* name() const = 0;
  /// Makes or renews the mapping.
  virtual std::optional<Grant> map() = 0;
  virtual void unmap() = 0;
};

/// PCP and NAT-PMP: one request for each transport, and a lifetime of 0 to delete.
class LeaseProtocol : public MappingProtocol {
 public:
  LeaseProtocol(const Address& router, std::uint16_t inside)
      : gateway(router), port(inside), outside_(inside) {}

  std::optional<Grant> map() final {
    const auto grant = request(false, outside_, wanted_lifetime);
    if (!grant) return std::nullopt;
    outside_ = grant->port;
    request(true, outside_, wanted_lifetime);
    return grant;
  }

  void unmap() final {
    if (request(false, 0, 0s)) request(true, 0, 0s);
  }

  const Address gateway;
  const std::uint16_t port;

 private:
  virtual std::optional<Grant> request(bool tcp, std::uint16_t outside,
                                       std::chrono::seconds lifetime) = 0;

  std::uint16_t outside_;
};

std::optional<MappingProtocol::Grant> read_pcp_answer(ByteView answer, ByteView nonce);

std::unique_ptr<MappingProtocol> make_pcp(const Address& gateway, std::uint16_t port);
std::unique_ptr<MappingProtocol> make_nat_pmp(const Address& gateway, std::uint16_t port);
std::unique_ptr<MappingProtocol> make_upnp(const Address& gateway, std::uint16_t port);

}  // namespace warren::detail
