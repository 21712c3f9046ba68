// Turns a node ID into candidates, from every source that the node has.
#pragma once

#include "dht/src/lookup/search.hpp"
#include "nat/src/discovery/local_discovery.hpp"

namespace warren::detail {

/// Starts searches that ask the LAN and the address sources as well as the overlay.
class PeerResolver {
 public:
  /// Adds what it knows of the ID. What it returns is held as long as the search.
  using AddressSource = std::function<std::shared_ptr<void>(Search&, const NodeId&)>;

  PeerResolver(Overlay& overlay, LocalDiscovery& discovery)
      : overlay_(overlay), discovery_(discovery) {}

  std::shared_ptr<Search> resolve(const NodeId& id) const;

  /// By a name of their owner's choice.
  std::map<Key, AddressSource> sources;

 private:
  Overlay& overlay_;
  LocalDiscovery& discovery_;
};

}  // namespace warren::detail
