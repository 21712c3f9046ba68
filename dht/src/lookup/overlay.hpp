// A node's routing state, and its upkeep.
#pragma once

#include <set>

#include "dht/src/lookup/route_finder.hpp"
#include "dht/src/routing/estimates.hpp"
#include "dht/src/routing/home_index.hpp"
#include "dht/src/routing/routing_table.hpp"
#include "transport/src/rpc/rpc.hpp"

namespace warren::detail {

/// A node's view of the overlay, and the work that keeps it true: admitting, checking, refreshing.
class Overlay {
 public:
  /// What a check of a caller may send it, which the answer to the caller must leave unspent.
  static constexpr std::size_t admission_cost = 180;

  Overlay(TaskContext& context, Rpc& rpc, std::size_t breadth);

  TaskContext& context() const { return context_; }
  Runtime& runtime() const { return context_.runtime; }
  Rpc& rpc() const { return rpc_; }
  const Self& self() const { return rpc_.self(); }
  RoutingTable& table() { return table_; }
  HomeIndex& index() { return index_; }
  Density& density() { return density_; }
  OverlayClock& clock() { return clock_; }
  std::int64_t clock_seconds() const {
    return clock_.seconds(runtime().wall_clock(), runtime().now());
  }
  /// Notified when the table gains a contact.
  AsyncEvent& grew() { return grew_; }

  /// Makes this node a router at these addresses, or with none an ordinary node.
  void set_addresses(std::vector<Endpoint> addresses);
  const std::vector<Endpoint>& addresses() const { return addresses_; }

  RouteFinder& routes() { return routes_; }
  const RouteFinder& routes() const { return routes_; }
  /// None if this node can use neither of the contact's addresses, and has no detour to it.
  std::optional<Route> route_to(const Contact& contact) const { return routes_.best(contact); }
  /// Up to `count` contacts that have missed no call, the closest first.
  std::vector<Contact> closest(const NodeId& target, std::size_t count) const;
  /// How long an answer takes from nearly any router that is alive.
  Duration usual_wait() const;

  /// Whether a lookup asks every router, so that nowhere is far away. The table alone cannot say: a
  /// lookup that doubts its answers calls few of the routers that they name.
  bool is_tiny() const { return std::max(table_.size(), most_named_) <= tiny_size; }

  /// Takes the number of routers that one lookup has heard of.
  void note_named(std::size_t routers) { most_named_ = std::max(most_named_, routers); }
  /// Takes the outcome of a call to a supposed router.
  void note(const Contact& contact, const Route& route, const Reply& reply);
  /// Tries a router's own word on its address of the other family.
  void note_claim(const NodeId& id, const Endpoint& claimed);
  /// A caller that says it routes is called from a port that it never sent to, and admitted if it
  /// answers: an answer on its own route would pass any NAT.
  void consider(const Caller& caller);

  /// Looks up this node's own ID, then one in each farther bucket.
  Task<> refresh(bool own_id_too);
  void close() {
    tasks_.cancel();
    routes_.close();
  }

  /// Where this router asks to be called, if its packets come from elsewhere.
  Endpoint advertised;
  /// What this node tells those who look for a home.
  std::function<bool()> can_relay = [] { return false; };
  /// Whether lookups check answers and widen in doubt. Off only to measure what that is worth.
  bool defended = true;

 private:
  static constexpr std::size_t tiny_size = 8;

  Task<> upkeep();
  void check_contacts();
  void check(const Contact& contact, int attempts);
  void check_stalest(std::size_t count);
  void call_unasked(const Contact& contact, const Endpoint& endpoint);
  void on_pong(const Contact& contact, const Route& route, const Reply& reply);

  TaskContext& context_;
  Rpc& rpc_;
  RoutingTable table_;
  RouteFinder routes_;
  HomeIndex index_;
  Density density_;
  OverlayClock clock_;
  std::vector<Endpoint> addresses_;
  Duration mean_rtt_{};
  std::size_t most_named_ = 0;
  std::set<NodeId> checking_;
  std::weak_ptr<SidePort> unasked_port_;
  /// A contact that was given up has answered, so others may as well.
  bool revived_ = false;
  AsyncEvent grew_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
