// Tests whether strangers can reach this node.
#pragma once

#include <map>

#include "dht/src/lookup/overlay.hpp"

namespace warren::detail {

/// Whose packets a NAT or firewall lets in to a mapping.
enum class Filtering : std::uint8_t { unknown, none, by_address, by_address_and_port };

/// Dial-backs: asks for them, and unless the node is light gives them.
class Reachability {
 public:
  struct Verdict {
    /// How the helper saw the main socket. Empty if no helper answered.
    Endpoint observed;
    /// Where strangers reach the main socket, if anywhere.
    Endpoint open;
    Filtering filtering = Filtering::unknown;
  };

  /// Where a forward may lead to the main socket, besides the endpoint that helpers observe.
  struct Candidates {
    Endpoint configured;
    /// One that the gateway claims to forward here, or 0.
    std::uint16_t mapped_port = 0;
    /// Tried last, at the observed address.
    std::vector<std::uint16_t> guessed_ports;
  };

  Reachability(Overlay& overlay, bool light);

  Task<Verdict> check(std::vector<Contact> helpers, Candidates candidates, bool was_open);

  /// Has `helper` probe at `port` of this node's outside address, and tells whether it came.
  /// With `host`, at that address instead. None if the helper did not answer, or cannot do that.
  Task<std::optional<bool>> dial_back(Contact helper, std::uint16_t port, bool same_port,
                                      std::optional<Address> host = {});

 private:
  Task<Endpoint> first_open(Contact helper, Endpoint observed, std::vector<Endpoint> endpoints);
  Task<Filtering> test_new_port(Contact known, std::vector<Contact> strangers);

  Overlay& overlay_;
  /// By nonce: whether the probe has come.
  std::map<std::uint64_t, bool> expected_;
  AsyncEvent probed_;
};

}  // namespace warren::detail
