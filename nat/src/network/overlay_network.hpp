// The overlay as a node's network: the Kademlia DHT, homes, the LAN, and if asked for Mainline.
#pragma once

#include "nat/src/discovery/peer_resolver.hpp"
#include "nat/src/home/home_service.hpp"
#include "nat/src/join/membership.hpp"
#include "nat/src/network/peer_network.hpp"
#include "nat/src/network/public_bootstrap.hpp"

namespace warren::detail {

/// Its parts are each made from those before it.
class OverlayNetwork final : public PeerNetwork {
 public:
  /// As in `NodeOptions`.
  struct Settings {
    std::vector<BootstrapAddress> bootstrap;
    bool is_public = false;
    std::vector<HostAndPort> mainline;
    bool light = false;
    bool port_mapping = true;
    std::optional<HostAndPort> public_address;
    bool fixed_port = false;
    bool lan_discovery = true;
    std::size_t homes = 0;
    std::size_t distant_homes = 0;
    std::size_t routing_breadth = 0;
    std::size_t max_relay_circuits = 0;
    std::uint64_t max_relay_rate = 0;
    RecordStore::Limits storage;
  };

  OverlayNetwork(TaskContext& context, Rpc& rpc, const Settings& settings);

  Task<> joined() override;
  bool online() const override { return membership.online(); }
  Task<bool> entered() override { return membership.entered(); }
  Task<> ready_to_resolve() override;
  std::string trouble() const override { return membership.trouble(); }
  void close() override;

  std::shared_ptr<Search> resolve(const NodeId& id) override;
  Task<SignalReply> carry(PeerCandidate to, SignalMessage sealed) override;
  Task<ReplicaSet> replicas(NodeId place, std::size_t count) override;
  Duration usual_wait() const override { return overlay.usual_wait(); }
  bool anonymous() const override { return false; }

  Route route_to(const PeerCandidate& earlier) const override;
  bool carries_flights(const PeerCandidate& way) const override { return !way.mainline; }
  bool has_relays() override { return overlay.table().size() > 0; }
  std::vector<Observer> observers(const Contact& carrier) override;
  Endpoint open_address() const override { return membership.verdict().open; }
  void note_offer(const IncomingSignal& arrival, const wire::Offer& offer, bool first) override;
  void suspect_network() override;

  Overlay overlay;
  KeyProbe key_probe;
  LocalDiscovery discovery;
  PeerResolver resolver;
  Homes homes;
  /// None unless `public` was asked for, and never on loopback.
  const std::unique_ptr<PublicBootstrap> mainline;
  Bootstrap bootstrap;
  Membership membership;
  /// None on a light node.
  std::unique_ptr<StorageService> storage;
  std::optional<HomeService> home_service;

 private:
  Task<> listen_once_joined();
  Task<> resolve_in_mainline(Search& search, NodeId id);

  bool wants_mailbox_ = false;
  TaskGroup tasks_;
};

}  // namespace warren::detail
