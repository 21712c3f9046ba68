// The VPN's data plane.
#pragma once

#include "lib/services/community/community_session.hpp"
#include "lib/services/vpn/addressing.hpp"
#include "lib/services/vpn/offload.hpp"

namespace warren::detail {

struct TunnelOptions {
  std::string name;
  std::string secret;
  CommunityOptions community;
  /// At most one of each family.
  std::vector<Prefix> addresses;
};

/// Carries a device's packets to and from the members of a community: a router between their
/// addresses for TUN, and a learning switch for TAP.
class Tunnel {
 public:
  /// With an Ethernet and a VLAN header it fills a session's datagram. The link splits packets for
  /// a path that carries less, so this holds on all of them.
  static constexpr std::size_t mtu = tunnel_mtu;
  static constexpr std::size_t max_macs_per_member = 256;

  struct Member {
    NodeId id;
    std::vector<Address> addresses;
    Path path;
    std::string trouble;
  };

  /// Returns once the device is up. Throws as `Community::join` does, or `address_in_use`.
  static Task<std::shared_ptr<Tunnel>> open(Node& node, TunnelOptions options,
                                            std::unique_ptr<NetDevice> device);
  Tunnel(std::shared_ptr<CommunitySession> session, const std::vector<Prefix>& chosen,
         std::unique_ptr<NetDevice> device);
  Tunnel(const Tunnel&) = delete;
  Tunnel& operator=(const Tunnel&) = delete;
  ~Tunnel() { session_->close(); }

  const std::string& device_name() const { return device_name_; }
  std::vector<Prefix> addresses() const { return addressing_.own(); }
  std::vector<Member> members() const;
  std::vector<Contact> coordinators() const { return session_->registrar.coordinators(); }
  const CommunityKeys& keys() const { return session_->keys; }
  bool device_deleted() const { return device_deleted_; }
  /// Notified when that, the members or any address may have changed.
  AsyncEvent& changed() { return changed_; }

 private:
  struct Port {
    NodeId member;
    Time last_seen;
  };

  static Task<std::shared_ptr<Tunnel>> start(std::shared_ptr<ServiceHost> host,
                                             TunnelOptions options,
                                             std::unique_ptr<NetDevice> device);
  void bring_up();
  void on_change(Mesh::Change change, const Mesh::Peer& peer);
  void from_device(const Offload& offload, ByteSpan packet);
  bool is_own_traffic(const PacketLayout& layout, ByteView packet) const;
  void add_session(const Mesh::Peer& to);
  void from_member(const NodeId& member, ByteView datagram);
  bool for_all(const Address& destination) const;
  void learn(const MacAddress& source, const NodeId& member);

  std::shared_ptr<CommunitySession> session_;
  ServiceHost& host_;
  PacketMux& mux_;
  std::unique_ptr<NetDevice> device_;
  std::string device_name_;
  bool tap_;
  std::uint32_t tag_;
  Addressing addressing_;
  /// Those of the device, once it is up.
  std::vector<Prefix> own_;
  std::map<MacAddress, Port> ports_;
  std::map<NodeId, std::size_t> ports_per_member_;
  Time next_port_sweep_{};
  /// Where the packet in hand goes.
  std::vector<Session*> sessions_;
  Coalescer coalescer_;
  bool flush_posted_ = false;
  bool device_deleted_ = false;
  AsyncEvent changed_;
  std::shared_ptr<void> life_ = std::make_shared<char>();
};

}  // namespace warren::detail
