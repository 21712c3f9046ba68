// Routes queries hop by hop over friend links.
#pragma once

#include <deque>

#include "lib/friends/router.hpp"
#include "nat/src/relay/relay.hpp"

namespace warren::detail {

/// The key under which a copy of what is at `place` is kept.
Key copy_key(std::string_view place, std::uint32_t copy);
/// By what a running node, and its friends, know a signal for it.
std::uint64_t signal_tag(const NodeId& id, Instance instance, std::uint64_t query);

/// Passes queries from friend to friend, depth first, and their results back. A node knows only
/// the friend before it and the one after.
class Queries {
 public:
  static constexpr std::size_t max_open = 4096;
  static constexpr std::size_t max_open_per_friend = 1024;

  /// What a query does at the nodes that it meets.
  class Host {
   public:
    /// At each node. A result ends the query there.
    virtual std::optional<wire::Result> pass(wire::Query& query) = 0;
    /// At its goal. `from` is 0 for this node's own.
    virtual Task<wire::Result> arrive(wire::Query query, FriendId from) = 0;

   protected:
    ~Host() = default;
  };

  struct Outcome {
    wire::Result result;
    /// The friend through which it came, or 0.
    FriendId via = 0;
  };

  Queries(FriendLinks& links, Router& router, Relay& relay, Host& host, TaskContext& context);

  /// A query with a new ID and its hops to live.
  wire::Query make(wire::Query::Kind kind);
  /// Its first hop is none of `avoid`.
  Task<Outcome> send(wire::Query query, std::vector<FriendId> avoid = {});
  /// To every friend that passes things on. Nothing comes back.
  void spread(wire::Query query);
  void close() { tasks_.cancel(); }

  /// Queries that this node has begun, and that it has begun or taken.
  std::uint64_t begun = 0;
  std::uint64_t handled = 0;

 private:
  /// A query's stay at this node.
  struct Visit {
    struct Answer {
      FriendId from = 0;
      Relay::Entries circuit;
      wire::Result result;
      bool aside = false;
    };

    explicit Visit(Runtime& runtime) : changed(runtime) {}
    void settle(FriendId from, wire::Result result);

    /// The friends that have it and have not answered, with the circuit proposed to each.
    std::map<FriendId, Relay::Entries> awaited;
    /// The last friend to which it was sent as a step aside.
    FriendId aside = 0;
    std::list<Answer> answers;
    AsyncEvent changed;
  };

  /// The two friends between which a swap passed here; 0 is this node.
  struct Trail {
    std::uint64_t id = 0;
    std::array<FriendId, 2> ends{};
  };

  std::string take(const FriendLink& from, wire::Query& query);
  Task<> serve(wire::Query query, FriendId from);
  Task<Outcome> route(wire::Query query, FriendId from, std::vector<FriendId> tried);
  bool ends_here(const wire::Query& query, FriendId from);
  std::optional<FriendId> sidestep(wire::Query& query, std::span<const FriendId> tried);
  std::optional<FriendId> choose(wire::Query& query, std::span<const FriendId> tried);
  bool forward(wire::Query query, FriendId from, FriendId to, Visit& visit);
  Outcome conclude(wire::Query& query, Visit::Answer answer);
  std::optional<FriendId> across_trail(const wire::Query& query, FriendId from) const;
  void remember(std::uint64_t id, FriendId from);

  FriendLinks& links_;
  Router& router_;
  Relay& relay_;
  Host& host_;
  std::map<std::uint64_t, Visit*> visits_;
  std::map<FriendId, std::size_t> open_;
  /// The latest queries, and from whom each came first.
  std::map<std::uint64_t, FriendId> seen_;
  std::deque<std::uint64_t> seen_order_;
  std::list<Trail> trails_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
