// Which way leads to a router: one of its addresses, or a detour through another router.
#pragma once

#include "dht/src/routing/contact.hpp"
#include "transport/src/rpc/rpc.hpp"

namespace warren::detail {

/// A router that is silent may be dead, or out of this node's reach alone. Only another way can
/// tell, so an address is passed over once its router has answered by one, and until it works
/// again.
class RouteFinder {
 public:
  static constexpr std::size_t max_carriers = 8;
  static constexpr std::size_t max_inquiries = 64;
  static constexpr std::size_t max_blocked = 512;

  /// The search for another way to one router.
  struct Inquiry {
    bool done = false;
    /// The router has answered by another way, and the first has one more chance.
    bool alive = false;
    /// A carrier heard nothing from it either.
    bool absent = false;
    std::optional<Route> route;
    /// Notified when it is done.
    std::vector<std::weak_ptr<AsyncEvent>> waiters;
  };

  RouteFinder(TaskContext& context, Rpc& rpc) : rpc_(rpc), tasks_(context) {}

  /// The likeliest way. None if this node can send to neither address and has no detour.
  std::optional<Route> best(const Contact& contact) const;
  /// The same, without detours.
  std::optional<Route> direct(const Contact& contact) const;
  /// Whether nothing speaks against packets that go straight there.
  bool is_open(const Endpoint& endpoint) const;
  /// Whether a router that this node reaches offers detours in that family.
  bool has_carrier(bool v4) const;
  /// Whether a router has lately been alive and out of reach, so that silence says little.
  bool is_hemmed_in() const;

  /// Takes the outcome of a call to a supposed router.
  void note(const Contact& contact, const Route& route, const Reply& reply);
  /// For a router that is silent at `tried`, where an answer should take `wait`. Null if there is
  /// nothing to try. Most such routers are dead, so only a few are asked after unless `needed`.
  std::shared_ptr<Inquiry> inquire(const Contact& contact, const Route& tried, Duration wait,
                                   bool needed);
  void close();

 private:
  struct Carrier {
    PublicKey key;
    Endpoint endpoint;
    DetourOffer offer;
    Time last_heard;
    /// In a row: requests that it left unanswered, and calls that were lost on its detours.
    std::size_t failures = 0;
  };

  void note_carrier(const Contact& contact, const Route& route, const DetourOffer& offer);
  void rate_carrier(const Endpoint& endpoint, bool worked);
  /// The best first.
  std::vector<Carrier> carriers_to(const Contact& contact) const;
  Task<> run(Contact contact, Route tried, Duration wait, bool needed,
             std::shared_ptr<Inquiry> inquiry);
  Task<std::optional<Route>> open_detour(Contact contact, bool needed,
                                         std::shared_ptr<Inquiry> inquiry);
  Task<bool> answers(PublicKey key, Route route, int attempts, Duration interval);
  void block(const PublicKey& key, const Endpoint& endpoint);
  void finish(const NodeId& id, const std::optional<Route>& route);

  Rpc& rpc_;
  std::vector<Carrier> carriers_;
  /// When each was last tried.
  std::map<Endpoint, Time> blocked_;
  std::map<NodeId, std::shared_ptr<Inquiry>> inquiries_;
  Time hemmed_in_until_{};
  /// When the inquiries that were not needed will have been paid for.
  Time owed_until_{};
  bool closed_ = false;
  TaskGroup tasks_;
};

}  // namespace warren::detail
