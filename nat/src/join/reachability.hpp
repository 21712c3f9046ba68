// Tests whether strangers can reach this node.
#pragma once

#include <map>

#include "dht/src/lookup/overlay.hpp"

namespace warren::detail {

/// Whose packets a NAT or firewall lets in to a mapping.
enum class Filtering : std::uint8_t { unknown, none, by_address, by_address_and_port };

/// ConnectAttempt-backs: asks for them, and unless the node is light gives them.
class Reachability {
 public:
  struct Verdict {
    /// How the helper saw the main socket. Empty if no helper answered.
    Endpoint observed;
    /// Where strangers reach the main socket, if anywhere.
    Endpoint open;
    Filtering filtering = Filtering::unknown;
  };

  Reachability(Overlay& overlay, bool light);

  /// `mapped_port` is one that the router claims to forward here, or 0.
  Task<Verdict> check(std::vector<Contact> helpers, std::uint16_t mapped_port, bool was_open);

  /// Has `helper` probe at `port` of this node's outside address, and tells whether it came.
  /// None if the helper did not answer.
  Task<std::optional<bool>> dial_back(Contact helper, std::uint16_t port, bool same_port);

 private:
  Task<Filtering> test_new_port(Contact known, std::vector<Contact> strangers);

  Overlay& overlay_;
  /// By nonce: whether the probe has come.
  std::map<std::uint64_t, bool> expected_;
  AsyncEvent probed_;
};

}  // namespace warren::detail
