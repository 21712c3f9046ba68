// The table of a node's connections.
#pragma once

#include <map>

#include "nat/src/connection/peer_connection.hpp"

namespace warren::detail {

/// A node's connections: it makes them, accepts them, and finds the one that a caller should use.
class ConnectionManager {
 public:
  static constexpr std::size_t max_connections = 10'000;
  static constexpr std::size_t max_connections_per_id = 32;
  /// From strangers, and not yet established. The oldest gives way, so a flood must outrun a
  /// handshake.
  static constexpr std::size_t max_pending = 256;
  /// For a crowd that calls at once, those younger than the grace give way only at this.
  static constexpr std::size_t max_pending_in_burst = 1024;
  static constexpr Duration handshake_grace = 2s;

  /// Why the node does not take a peer's offer for a service, if it does not.
  using Admission = std::function<std::optional<Error>(const NodeId&, std::string_view service)>;

  ConnectionManager(ConnectionContext& context, ChannelStrategy strategy, Admission admission);

  Task<std::shared_ptr<StreamState>> open_stream(NodeId id, std::string service,
                                                 std::optional<ChannelStrategy> strategy,
                                                 Instance instance = 0);
  /// An established connection with an instance that had `service` when it was made, or any other.
  Task<std::shared_ptr<PeerConnection>> reach(NodeId id, std::string service);
  /// One that works now. An `instance` of 0 is any.
  std::shared_ptr<PeerConnection> find(const NodeId& id, Instance instance = 0) const;
  /// That of the connection that a stream would take, or else of any established one.
  std::optional<Path> path_to(const NodeId& id) const;

  std::vector<std::shared_ptr<PeerConnection>> all() const;
  std::size_t size() const { return size_; }
  /// Makes it a known peer, if it has a session.
  void note_met(const NodeId& id);
  /// Ends its connections with `connection_aborted`.
  void disconnect(const NodeId& id);
  void close();

 private:
  using Connections = std::vector<std::shared_ptr<PeerConnection>>;

  Connections with(const NodeId& id) const;
  bool serves(const PeerConnection& connection, const ChannelStrategy& strategy) const;
  /// Returns an established connection that is not among `spent`, and whether it was dialled for
  /// this.
  Task<std::pair<std::shared_ptr<PeerConnection>, bool>> obtain(NodeId id, std::string service,
                                                                ChannelStrategy strategy,
                                                                Instance instance,
                                                                Connections spent);
  void add(const std::shared_ptr<PeerConnection>& connection);
  std::shared_ptr<PeerConnection> accepted(const NodeId& id,
                                           std::string_view initiator_nonce) const;
  void on_offer(const IncomingSignal& arrival, std::string_view body);
  void on_punch(const IncomingSignal& arrival, std::string_view body);
  void on_alert(const IncomingSignal& arrival, std::string_view initiator_nonce);
  bool wins_crossing(const NodeId& id, Instance instance) const;
  bool is_known(const NodeId& id) const { return context_.network.known_peers.find(id) != nullptr; }
  bool make_room(const NodeId& id, bool favoured);
  void make_pending_room();

  ConnectionContext& context_;
  Runtime& runtime_;
  ChannelStrategy strategy_;
  Admission admission_;
  std::map<NodeId, Connections> connections_;
  std::size_t size_ = 0;
  std::list<std::weak_ptr<PeerConnection>> pending_;
  bool closed_ = false;
};

}  // namespace warren::detail
