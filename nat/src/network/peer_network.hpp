// The interface to the network in which a node finds peers and reaches them for the first time.
#pragma once

#include "dht/src/lookup/search.hpp"
#include "dht/src/storage/replica_set.hpp"
#include "nat/src/discovery/known_peers.hpp"
#include "nat/src/holepunch/observation.hpp"
#include "nat/src/signaling/signal_transport.hpp"

namespace warren::wire {
class Offer;
}

namespace warren::detail {

/// A node has one: the overlay, or in friend-to-friend mode its friends. Connections and services
/// are the same on both.
class PeerNetwork : public SignalTransport {
 public:
  PeerNetwork(TaskContext& context, Rpc& rpc) : context_(context), rpc_(rpc) {}
  PeerNetwork(const PeerNetwork&) = delete;
  PeerNetwork& operator=(const PeerNetwork&) = delete;
  virtual ~PeerNetwork() = default;

  TaskContext& context() const { return context_; }
  Runtime& runtime() const { return context_.runtime; }
  Rpc& rpc() const { return rpc_; }
  const Self& self() const { return rpc_.self(); }

  /// Returns once others can reach this node. Throws `Error::bootstrap_failed`.
  virtual Task<> joined() = 0;
  /// Whether they can now, as far as this node knows.
  virtual bool online() const = 0;
  /// Returns once this node can look for others. If it cannot, `trouble` says why.
  virtual Task<bool> entered() = 0;
  /// Returns once `resolve` may be called.
  virtual Task<> ready_to_resolve() { co_await entered(); }
  virtual std::string trouble() const { return {}; }
  virtual void close() = 0;

  /// Starts to look for the ways to a node.
  virtual std::shared_ptr<Search> resolve(const NodeId& id) = 0;
  /// The nodes that store what belongs at `place`.
  virtual Task<ReplicaSet> replicas(NodeId place, std::size_t count) = 0;
  /// How long an answer takes from nearly any neighbour that is alive.
  virtual Duration usual_wait() const { return 300ms; }
  /// Peers must not learn each other's address, and others must not learn who has called whom.
  virtual bool anonymous() const = 0;

  // What connections ask and report. The defaults suit a network that only relays.

  /// The route of an earlier candidate, which may have changed between UDP and TCP since.
  virtual Route route_to(const PeerCandidate& earlier) const { return earlier.route; }
  /// Whether an answer that comes this way has room for a whole QUIC datagram.
  virtual bool carries_flights(const PeerCandidate& /*way*/) const { return false; }
  /// Whether any node is known that could relay.
  virtual bool has_relays() { return true; }
  /// For a round of punching whose signal went through `carrier`, which may have no address.
  virtual std::vector<Observer> observers(const Contact& /*carrier*/) { return {}; }
  /// Where strangers reach the main socket, if anywhere.
  virtual Endpoint open_address() const { return {}; }
  /// An offer was accepted, and with `first` has begun a connection.
  virtual void note_offer(const IncomingSignal& /*arrival*/, const wire::Offer& /*offer*/,
                          bool /*first*/) {}
  /// A link has stalled, perhaps because this node's own network changed.
  virtual void suspect_network() {}

  KnownPeers known_peers;
  /// Routes that worked may no longer, and others may.
  std::function<void()> on_network_change;
  /// `online` may have changed.
  std::function<void()> on_online_change = [] {};
  /// The route must not be used any more.
  std::function<void(const Route&)> on_route_lost;

 private:
  TaskContext& context_;
  Rpc& rpc_;
};

}  // namespace warren::detail
