// Finds nodes on the LAN by multicast.
#pragma once

#include <map>
#include <set>

#include "transport/src/rpc/rpc.hpp"

namespace warren::detail {

/// Learns a node's key from its address, or on the LAN its address from its ID. The answers are
/// masked and no more, so they are hints that the next control message confirms.
class LocalDiscovery {
 public:
  using Callback = std::function<void(const PublicKey&, const Route&)>;

  /// Calls back for each answer while it is held.
  class Query {
   public:
    Query(LocalDiscovery& discovery, Callback callback);
    Query(const Query&) = delete;
    Query& operator=(const Query&) = delete;
    ~Query() { discovery_.queries_.erase(nonce_); }

    void greet(const Route& route);
    /// Asks every LAN of this host. False if there is none to ask.
    bool seek(const NodeId& id);

   private:
    LocalDiscovery& discovery_;
    std::uint64_t nonce_;
  };

  LocalDiscovery(Rpc& rpc, bool lan_discovery);

  /// None if nobody answers.
  Task<std::optional<PublicKey>> greet(Route route);
  /// Joins the LAN's group on the interfaces that there are now.
  void listen_on_lan();
  void close() { group_.reset(); }

  /// Further IDs for which this node answers those who seek on the LAN.
  std::set<NodeId> aliases;

 private:
  Bytes compose(Kind kind, std::uint64_t nonce, ByteView payload, std::size_t least);
  void answer(const Route& to, std::uint64_t nonce, std::size_t request_size);
  std::vector<Address> lan_addresses() const;

  Rpc& rpc_;
  bool lan_discovery_;
  std::unique_ptr<Resource> group_;
  std::map<std::uint64_t, Callback> queries_;
};

}  // namespace warren::detail
