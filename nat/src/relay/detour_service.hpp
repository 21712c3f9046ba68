// The carrying end of detours: passes a node's packets to routers that it cannot reach itself.
#pragma once

#include "nat/src/relay/relay.hpp"

namespace warren::wire {
class Detour;
}

namespace warren::detail {

/// Each client gets a UDP port of its own, as from a TURN server. Packets leave it only for an
/// address at which a router of this network has just answered, and count as relayed.
class DetourService final : private ChannelSink {
 public:
  static constexpr std::size_t max_clients = 128;
  static constexpr std::size_t max_clients_per_address = 32;
  /// Routers that are being called, for all clients together.
  static constexpr std::size_t max_checks = 256;
  static constexpr std::size_t max_checks_per_client = 64;

  DetourService(Rpc& rpc, Relay& relay);
  void close();

 private:
  using ClientName = std::pair<NodeId, Instance>;

  struct Leg {
    Channel entry = 0;
    Channel back = 0;
    Time last_used{};
  };
  struct Client {
    Route route;
    std::unique_ptr<UdpSocket> socket;
    /// At most `Detours::max_detours`.
    std::map<Endpoint, Leg> legs;
    /// The last request for each router that is being called.
    std::map<Endpoint, Caller> checks;
  };

  void on_request(const Caller& caller, const wire::Detour& request);
  /// Null if there is no room for it.
  Client* admit(const Caller& caller);
  void open_leg(const ClientName& name, const Endpoint& target, const Caller& caller, Channel back);
  void remove_leg(Client& client, Endpoint target);
  void on_packet(Channel channel, const Route& from, ByteSpan packet) override;
  void pass_back(Client& client, const PacketBatch& batch);
  void sweep();

  Rpc& rpc_;
  Relay& relay_;
  std::map<ClientName, Client> clients_;
  absl::flat_hash_map<Channel, std::pair<Client*, Endpoint>> by_entry_;
  std::size_t checks_ = 0;
  Timer sweeper_;
};

}  // namespace warren::detail
