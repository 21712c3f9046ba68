// Finds nodes on the LAN by multicast.
#pragma once

#include <set>

#include "nat/src/discovery/key_probe.hpp"

namespace warren::detail {

/// Sends key probes to a multicast group, which only the node with the sought ID answers.
class LocalDiscovery {
 public:
  /// Calls back for each answer while it is held.
  class Query {
   public:
    Query(LocalDiscovery& discovery, KeyProbe::Callback callback)
        : discovery_(discovery), query_(discovery.probe_, std::move(callback)) {}

    /// Asks every LAN of this host. False if there is none to ask.
    bool seek(const NodeId& id);

   private:
    LocalDiscovery& discovery_;
    KeyProbe::Query query_;
  };

  LocalDiscovery(Rpc& rpc, KeyProbe& probe, bool enabled);

  /// Joins the LAN's group on the interfaces that there are now.
  void listen_on_lan();
  void close() { group_.reset(); }

  /// Further IDs for which this node answers.
  std::set<NodeId> aliases;

 private:
  std::vector<Address> lan_addresses() const;

  Rpc& rpc_;
  KeyProbe& probe_;
  bool enabled_;
  std::unique_ptr<Resource> group_;
};

}  // namespace warren::detail
