// Multiplexes all of a node's traffic over its UDP sockets and TCP connections.
#pragma once

#include <map>

#include <absl/container/flat_hash_map.h>

#include "transport/src/mux/detours.hpp"
#include "transport/src/mux/nat64.hpp"
#include "transport/src/mux/tcp_transport.hpp"

namespace warren::detail {

/// Gets the packets of the channels that it opened. A packet includes its header.
class ChannelSink {
 public:
  virtual void on_packet(Channel channel, const Route& from, ByteSpan packet) = 0;
  /// Follows the last packet that arrived together with others.
  virtual void on_batch_end() {}

 protected:
  ~ChannelSink() = default;
};

/// A further UDP socket of the node, open as long as anyone holds it.
struct SidePort {
  SocketId id;
  std::uint16_t port;
};

/// The ways out of a network that passes no plain packets.
struct Egress {
  /// Without one the node looks for no NAT64.
  NameResolver resolver;
  /// A node on loopback never uses it.
  std::optional<ProxySettings> proxy;
};

/// A node's sockets. It masks what leaves, and sorts what arrives by kind and channel.
class PacketMux {
 public:
  using Handler = std::function<void(const Route& from, ByteSpan packet)>;

  /// A search's worth, and room for the punch sockets of other rounds and the paths that were
  /// found.
  static constexpr std::size_t max_side_ports = 640;

  /// Binds UDP, and with `accept_tcp` the same TCP port. Throws `std::system_error`.
  PacketMux(Runtime& runtime, const Key& network_key, const Endpoint& listen, bool accept_tcp,
            const Egress& egress = {});
  PacketMux(const PacketMux&) = delete;
  PacketMux& operator=(const PacketMux&) = delete;
  void close();

  Runtime& runtime() const { return runtime_; }
  const Endpoint& local() const { return local_; }
  bool loopback_only() const { return local_.address.scope() == Scope::loopback; }
  /// The addresses that the main socket has, the widest scope first.
  const std::vector<Address>& addresses() const { return addresses_; }
  /// Reads the host's addresses again. True if they changed.
  bool refresh_addresses();
  /// Whether a packet for there is worth sending.
  bool can_reach(const Endpoint& remote) const;
  /// Whether nothing speaks against its arriving. A host may have an address and no route.
  bool has_route(const Endpoint& remote) const;
  /// The same for public addresses of that family at large, or true while that is being found out.
  bool has_family(bool v4) const;
  /// Whether this host has an address of that family, whatever it leads to.
  bool has_address(bool v4) const;
  /// The IPv4 endpoint that one under the network's NAT64 prefix stands for, or else the same.
  Endpoint canonical(const Endpoint& remote) const {
    return {nat64_.original(remote.address), remote.port};
  }
  /// Whether it lies behind a tunnel of any node on this host. That tunnel may depend on this one's
  /// packets, so the node goes there only where it was told to.
  bool in_tunnel(const Address& address) const;
  /// Why the system lately refused to send to this address, such as `network_unreachable`, which
  /// is also the answer for a family in which the node has no address. Empty if it did not refuse.
  std::error_code send_error(const Endpoint& remote) const;

  /// Whether new routes to routers use TCP, because UDP seems blocked.
  bool tcp_mode() const { return tcp_mode_; }
  void set_tcp_mode(bool on) { tcp_mode_ = on; }
  Route route_to(const Endpoint& remote) const {
    return {remote, tcp_mode_ ? tcp_outbound : main_socket};
  }

  Detours& detours() { return detours_; }
  /// Whether another router may be asked to carry packets there.
  bool may_detour(const Endpoint& remote) const;

  /// An address by which to call a host over TCP that this node cannot find or reach by itself,
  /// and its proxy may. None if that does not apply.
  std::optional<Address> proxy_alias(const HostAndPort& target);
  /// Why the proxy failed last, or empty.
  std::string proxy_trouble() const {
    return tcp_.proxy() != nullptr ? tcp_.proxy()->trouble() : "";
  }

  /// Null when the node or the system has no socket to spare.
  std::shared_ptr<SidePort> open_side_port();
  /// Whether the main socket or a side port has it.
  bool uses_udp_port(std::uint16_t port) const;
  bool uses_tcp_flow(std::uint16_t local_port, const Endpoint& remote) const {
    return tcp_.has_flow(local_port, remote);
  }
  /// Packets will come over this route unasked, so lookups must not push its connection out.
  void keep(const Route& route) {
    if (route.socket == tcp_outbound) tcp_.keep(route.remote);
  }
  /// Null unless `socket` is an open side port.
  std::shared_ptr<SidePort> hold(SocketId socket) const;
  /// Hands what arrives for the group to the handlers, as if on the main socket.
  std::unique_ptr<Resource> join_group(const Endpoint& group);

  void handle(Kind kind, Handler handler);
  Channel open_channel(ChannelSink& sink);
  void close_channel(Channel channel) { channels_.erase(channel); }

  /// These mask the bytes in place.
  void send(const Route& to, ByteSpan packet, int ttl = 0) { emit(to, packet, packet.size(), ttl); }
  void send_batch(const Route& to, ByteSpan packets, std::size_t segment) {
    emit(to, packets, segment, 0);
  }
  /// Sends a packet of the batch being received, together with its neighbours and with no copy.
  void forward(const Route& to, ByteSpan packet);
  /// The one packet that may go to a multicast group.
  void send_to_group(const Endpoint& group, const Address& local, ByteSpan packet);

  /// For another protocol on the same UDP sockets, which sees each datagram first and returns
  /// whether it was its own.
  std::function<bool(const Route& from, ByteView packet)> on_unmasked;
  void send_unmasked(const Route& to, ByteSpan packet);

  /// By tunnel: networks that this node carries itself, and so neither uses nor sends to.
  std::map<std::uint32_t, std::vector<Prefix>> excluded_prefixes;

 private:
  struct Side {
    std::unique_ptr<UdpSocket> socket;
    std::weak_ptr<SidePort> port;
  };
  struct Forwarded {
    Route to;
    ByteSpan packets;
    std::size_t segment = 0;
  };

  struct Refusal {
    std::error_code error;
    Time when;
  };

  struct Held {
    SocketId socket;
    Endpoint remote;
    Bytes packet;
  };

  bool proxies(const Endpoint& remote) const;
  bool has_native_route(bool v4) const { return has_address(v4) && !unrouted_[v4 ? 1 : 0]; }
  bool is_excluded(const Address& address) const;
  UdpSocket::Receiver receiver_for(SocketId socket);
  void emit(const Route& to, ByteSpan packets, std::size_t segment, int ttl);
  void send_on_detour(const Endpoint& target, const PacketBatch& batch);
  void send_udp(SocketId socket, PacketBatch batch);
  /// Sends what waited for the NAT64 prefix.
  void release_held();
  void note_send(const Address& remote, std::error_code error);
  void dispatch(const Route& from, ByteSpan packet);
  void end_batch();
  void flush_forwarded();

  Runtime& runtime_;
  Mask mask_;
  Nat64 nat64_;
  std::vector<Held> held_;
  Detours detours_;
  TcpTransport tcp_;
  std::unique_ptr<UdpSocket> main_;
  Endpoint local_;
  std::vector<Address> addresses_;
  std::vector<Prefix> tunnels_;
  std::map<Address, Refusal> refusals_;
  /// For IPv6 and IPv4: the system had no route for the last packet to a public address.
  std::array<bool, 2> unrouted_{};
  bool tcp_mode_ = false;
  absl::flat_hash_map<SocketId, Side> sides_;
  SocketId next_side_ = first_side_socket;
  std::array<Handler, 6> handlers_;
  absl::flat_hash_map<Channel, ChannelSink*> channels_;
  std::vector<Channel> touched_;
  Forwarded forwarded_;
};

}  // namespace warren::detail
