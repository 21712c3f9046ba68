// The fallback that frames datagrams over TCP.
#pragma once

#include <map>

#include "transport/src/mux/packet.hpp"
#include "transport/src/mux/proxy_client.hpp"

namespace warren::detail {

/// Datagrams over TCP, for networks that block UDP. Like UDP, it drops what it cannot carry.
///
/// A proxy joins in only while direct connections bring no answer, and whichever connection brings
/// the first is kept. So a proxy that is dead or slow costs nothing.
class TcpTransport {
 public:
  using Receiver = std::function<void(const Route&, std::span<const ByteSpan> datagrams)>;

  // Together well below the usual limit of 1,024 descriptors.
  static constexpr std::size_t max_inbound = 512;
  static constexpr std::size_t max_outbound = 64;
  /// So that one host cannot take every place.
  static constexpr std::size_t max_inbound_per_address = 64;

  TcpTransport(Runtime& runtime, const Key& network_key, std::unique_ptr<ProxyClient> proxy,
               Receiver receiver);
  TcpTransport(const TcpTransport&) = delete;
  TcpTransport& operator=(const TcpTransport&) = delete;
  ~TcpTransport();

  /// Null if there is none.
  ProxyClient* proxy() const { return proxy_.get(); }
  /// Whether answers have come through the proxy, since the host's addresses last changed.
  bool proxy_works() const { return proxy_works_; }

  void listen(const Endpoint& local);
  /// `batch` is masked already. A new connection goes to its `remote`, which may be a translation
  /// of the route's.
  void send(const Route& route, const PacketBatch& batch);
  /// The present connection of that outbound route gives way only after all that are not kept.
  void keep(const Endpoint& remote);
  /// Whether one of its connections runs from that port of this host to there.
  bool has_flow(std::uint16_t local_port, const Endpoint& remote) const;
  /// For when this host's address changed, which leaves connections hanging and not closed.
  void drop_outbound();
  void close();

 private:
  struct Connection;
  using Name = std::pair<SocketId, Endpoint>;

  Connection* find(const Name& name) const;
  /// Null if it cannot be made.
  Connection* dial(const Name& name, const PacketBatch& batch);
  void write(Connection* connection, const PacketBatch& batch);
  void note_answer(const Name& name);
  Connection* adopt(const Name& name, std::unique_ptr<TcpConnection> socket);
  bool make_room(const Name& name);
  void receive(const Name& name, ByteView bytes);
  std::uint16_t length_mask(std::uint64_t counter) const;
  void sweep();

  Runtime& runtime_;
  Key key_;
  std::unique_ptr<ProxyClient> proxy_;
  /// When the proxy joins in, unless a direct connection is answered first.
  Time proxy_due_ = never;
  bool proxy_works_ = false;
  Receiver receiver_;
  std::unique_ptr<Resource> listener_;
  std::map<Name, std::shared_ptr<Connection>> connections_;
  Timer sweeper_;
};

}  // namespace warren::detail
