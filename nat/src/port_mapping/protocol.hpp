#pragma once

#include <warren/transport/runtime.hpp>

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

std::optional<MappingProtocol::Grant> read_pcp_answer(ByteView answer, ByteView nonce);

std::unique_ptr<MappingProtocol> make_pcp(const Address& gateway, std::uint16_t port);
std::unique_ptr<MappingProtocol> make_nat_pmp(const Address& gateway, std::uint16_t port);
std::unique_ptr<MappingProtocol> make_upnp(const Address& gateway, std::uint16_t port);

}  // namespace warren::detail
