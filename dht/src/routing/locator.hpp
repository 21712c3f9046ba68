// The signed statement of which home a node has.
#pragma once

#include "dht/src/routing/contact.hpp"

namespace warren::wire {
class Locator;
}

namespace warren::detail {

/// "This ID is at that home", signed by that ID. It has no date: it is a hint, which whoever holds
/// it forgets by its own clock.
struct Locator {
  static wire::Locator sign(const KeyPair& keys, const NetworkKey& network, const Contact& home);
  /// None unless both keys have their work and the signature holds.
  static std::optional<Locator> check(const wire::Locator& message, const NetworkKey& network);

  NodeId id;
  Contact home;
};

}  // namespace warren::detail
