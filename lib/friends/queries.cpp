#include "lib/friends/queries.hpp"

#include <algorithm>

#include "lib/friends/ring_router.hpp"

namespace warren::detail {
namespace {

using Query = wire::Query;

constexpr std::size_t max_seen_queries = 2 * Queries::max_open;
constexpr std::size_t max_trails = 256;
// Friends that one node tries for one query, most of which have had it already.
constexpr std::size_t max_tries = 32;
// In hops to live. While the tree is being repaired, many queries for keys can only fail.
constexpr std::uint32_t detour_cost = 12;

Goal goal_of(const Query& query) {
  if (query.kind() == Query::SIGNAL) return query.goal();
  return copy_key(query.goal(), query.copy());
}

bool seeks_a_key(const Query& query) {
  return query.kind() == Query::GET || query.kind() == Query::PUT;
}

wire::Result dead_end(const Query& query) {
  wire::Result result;
  result.set_hops_to_live(query.hops_to_live());
  result.set_closest(query.closest());
  result.set_kept(query.kept());
  result.set_refusal(query.refusal());
  result.set_sidesteps(query.sidesteps());
  return result;
}

}  // namespace

Key copy_key(std::string_view place, std::uint32_t copy) {
  return derive("warren copy", {bytes_of(place), encode(copy)});
}

std::uint64_t signal_tag(const NodeId& id, Instance instance, std::uint64_t query) {
  return load<std::uint64_t>(
      derive("warren letter tag", {id.bytes(), encode(instance), encode(query)}).data());
}

Queries::Queries(FriendLinks& links, Router& router, Relay& relay, Host& host, TaskContext& context)
    : links_(links), router_(router), relay_(relay), host_(host), tasks_(context) {
  links.serve<Query>(Method::friend_query, std::bind_front(&Queries::take, this));
  links.serve<wire::Result>(Method::friend_result,
                            [this](const FriendLink& from, wire::Result& result) {
                              const auto found = visits_.find(result.id());
                              if (found != visits_.end())
                                found->second->settle(from.number, std::move(result));
                              return std::string();
                            });
}

void Queries::Visit::settle(FriendId from, wire::Result result) {
  const auto entry = awaited.extract(from);
  if (!entry) return;
  answers.push_back({from, entry.mapped(), std::move(result), from == aside});
  changed.notify();
}

Query Queries::make(Query::Kind kind) {
  Random& random = links_.runtime().random();
  const Router::Rules& rules = router_.rules;
  Query query;
  query.set_id(random.next());
  query.set_kind(kind);
  // Not always the most, or the first friend would know who began it.
  query.set_hops_to_live(kind == Query::SWAP
                             ? RingRouter::swap_walk_length
                             : rules.hops_to_live - (rules.exhaustive
                                                         ? 0
                                                         : static_cast<std::uint32_t>(random.below(
                                                               rules.hops_to_live / 4 + 1))));
  if (rules.exhaustive) query.set_closest(UINT32_MAX);
  return query;
}

Task<Queries::Outcome> Queries::send(Query query, std::vector<FriendId> avoid) {
  ++begun;
  remember(query.id(), 0);
  return route(std::move(query), 0, std::move(avoid));
}

void Queries::spread(Query query) {
  if (!seen_.contains(query.id())) remember(query.id(), 0);
  for (const auto& [number, link] : links_.links()) {
    if (!link.light && number != seen_.at(query.id()))
      links_.call(number, Method::friend_query, query);
  }
}

/// Answers one byte if the query is turned down.
std::string Queries::take(const FriendLink& from, Query& query) {
  const auto seen = seen_.find(query.id());
  if (seen != seen_.end()) return seen->second == from.number ? "" : "-";
  const auto open = open_.find(from.number);
  if (tasks_.size() >= max_open || (open != open_.end() && open->second >= max_open_per_friend))
    return "-";
  remember(query.id(), from.number);
  ++open_[from.number];
  query.set_hops_to_live(std::min(query.hops_to_live(), router_.rules.hops_to_live));
  if (query.has_sidesteps())
    query.set_sidesteps(std::min(query.sidesteps(), router_.rules.sidesteps));
  tasks_.spawn(serve(std::move(query), from.number));
  return {};
}

Task<> Queries::serve(Query query, FriendId from) {
  const OnExit end([this, from] {
    if (--open_[from] == 0) open_.erase(from);
  });
  Outcome outcome = co_await route(query, from, {});
  if (query.kind() == Query::SPREAD) co_return;
  outcome.result.set_id(query.id());
  links_.call(from, Method::friend_result, outcome.result);
}

Task<Queries::Outcome> Queries::route(Query query, FriendId from, std::vector<FriendId> tried) {
  ++handled;
  const Router::Rules& rules = router_.rules;
  if (std::optional<wire::Result> result = host_.pass(query)) co_return Outcome{std::move(*result)};
  if (rules.exhaustive && query.kind() <= Query::SIGNAL) {
    const auto away = static_cast<std::uint32_t>(router_.distance(goal_of(query)));
    if (away < query.closest()) {
      query.set_closest(away);
      query.set_hops_to_live(rules.hops_to_live);
    }
  }

  Visit visit(links_.runtime());
  if (!visits_.emplace(query.id(), &visit).second) co_return Outcome{dead_end(query)};
  const OnExit leave([this, id = query.id()] { visits_.erase(id); });
  const Time limit = links_.runtime().now() + rules.time_limit;
  // A light node passes on only its own.
  bool more = from == 0 || !links_.light();
  Outcome outcome;
  std::uint32_t hops = 0;
  tried.push_back(from);
  for (Time next_try{}; outcome.result.status() == wire::Result::DEAD_END;) {
    const Time now = links_.runtime().now();
    if (!visit.answers.empty()) {
      outcome = conclude(query, std::move(visit.answers.front()));
      visit.answers.pop_front();
      hops += outcome.result.hops();
      next_try = {};
    } else if (visit.awaited.empty() && ends_here(query, from)) {
      outcome.result = co_await host_.arrive(query, from);
      outcome.via = 0;
      break;
    } else if (more && now >= next_try && now < limit) {
      // One that is overdue takes the straight way.
      const std::optional<FriendId> aside =
          visit.awaited.empty() ? sidestep(query, tried) : std::nullopt;
      const std::optional<FriendId> to = aside ? aside : choose(query, tried);
      more = to && tried.size() <= max_tries;
      // A walk that has nowhere to go ends early.
      if (!more && query.kind() == Query::SWAP) query.set_hops_to_live(0);
      if (!more) continue;
      const bool may_branch = !query.spare();
      wire::Query branch = query;
      branch.set_spare(!may_branch || !visit.awaited.empty());
      if (aside) branch.set_aside(true);
      if (aside) visit.aside = *aside;
      if (branch.spare()) branch.clear_sidesteps();
      tried.push_back(*to);
      if (forward(std::move(branch), from, *to, visit))
        next_try = may_branch ? now + rules.patience * (query.has_sidesteps() ? 3 : 1) : limit;
    } else if (visit.awaited.empty() || now >= limit) {
      outcome = {dead_end(query)};
      break;
    } else {
      co_await visit.changed.wait(more ? std::min(next_try, limit) : limit);
    }
  }
  outcome.result.set_hops(hops + (from != 0 ? 1 : 0));
  if (query.kind() == Query::SWAP && outcome.result.status() == wire::Result::DONE) {
    if (trails_.size() == max_trails) trails_.pop_front();
    trails_.push_back({query.id(), {from, outcome.via}});
  }
  co_return outcome;
}

/// Takes a friend's answer: completes the circuit, or goes on with what a dead end has left.
Queries::Outcome Queries::conclude(Query& query, Visit::Answer answer) {
  wire::Result& result = answer.result;
  result.set_hops(std::min(result.hops(), 1U << 16));
  if (result.status() == wire::Result::DEAD_END) {
    const bool closer = router_.rules.exhaustive && result.closest() < query.closest();
    // A friend of release 0.1 makes detours even aside, which must not cost the straight way.
    if (!answer.aside) {
      query.set_hops_to_live(std::min(result.hops_to_live(),
                                      closer ? router_.rules.hops_to_live : query.hops_to_live()));
    }
    if (query.sidesteps() > 0)
      query.set_sidesteps(std::min(query.sidesteps() - 1, result.sidesteps()));
    if (closer) query.set_closest(result.closest());
    query.set_kept(query.kept() || result.kept());
    query.set_refusal(std::max(query.refusal(), result.refusal()));
  }
  if (answer.circuit.caller != 0) {
    const Channel label = result.status() == wire::Result::DONE ? result.label() : 0;
    result.set_label(relay_.confirm(answer.circuit.caller, label) ? answer.circuit.caller : 0);
  }
  return {std::move(result), answer.from};
}

bool Queries::ends_here(const Query& query, FriendId from) {
  const Self& self = links_.rpc().self();
  switch (query.kind()) {
    case Query::SIGNAL:
      return from != 0 && query.tag() == signal_tag(self.id, self.instance, query.id());
    case Query::SWAP:
      return from != 0 && query.hops_to_live() == 0;
    case Query::CARRY:
      return from != 0 && across_trail(query, from) == 0;
    default:
      return seeks_a_key(query) && !router_.rules.exhaustive &&
             router_.keeps(std::get<Key>(goal_of(query)));
  }
}

/// A friend that is not busy, if the straight way leads to one that is, or nowhere.
std::optional<FriendId> Queries::sidestep(Query& query, std::span<const FriendId> tried) {
  if (!seeks_a_key(query) || query.sidesteps() == 0 || query.hops_to_live() == 0 || links_.light())
    return std::nullopt;
  const Key key = copy_key(query.goal(), query.copy());
  const std::int64_t own = router_.distance(key);
  const std::optional<Router::Step> straight = router_.next(key, tried);
  if (!straight || (straight->distance < own ? !straight->busy : !query.aside()))
    return std::nullopt;
  const std::optional<Router::Step> step = router_.next_aside(key, tried);
  if (!step) return std::nullopt;
  if (step->distance >= own) query.set_sidesteps(query.sidesteps() - 1);
  return step->to;
}

/// Charges the query for a detour.
std::optional<FriendId> Queries::choose(Query& query, std::span<const FriendId> tried) {
  const auto untried = [&](FriendId number) { return std::ranges::count(tried, number) == 0; };
  if (query.kind() == Query::CARRY) {
    const std::optional<FriendId> to = across_trail(query, tried.front());
    return to && untried(*to) ? to : std::nullopt;
  }
  if (query.kind() == Query::SIGNAL) {
    for (const auto& [number, link] : links_.links()) {
      if (query.tag() == signal_tag(link.id, link.instance, query.id()) && untried(number))
        return number;
    }
  }
  if (query.hops_to_live() == 0) return std::nullopt;
  if (query.kind() == Query::SWAP) {
    std::vector<FriendId> open;
    for (const auto& [number, link] : links_.links()) {
      if (!link.light && untried(number)) open.push_back(number);
    }
    if (open.empty()) return std::nullopt;
    return open[links_.runtime().random().below(open.size())];
  }
  const Goal goal = goal_of(query);
  const std::optional<Router::Step> step = router_.next(goal, tried);
  if (!step) return std::nullopt;
  if (!seeks_a_key(query) || router_.rules.exhaustive || step->distance < router_.distance(goal))
    return step->to;
  // If the holder is below this node, no way round leads to it.
  if (query.aside() || query.hops_to_live() <= detour_cost || router_.may_keep(std::get<Key>(goal)))
    return std::nullopt;
  query.set_hops_to_live(query.hops_to_live() - detour_cost);
  return step->to;
}

bool Queries::forward(Query query, FriendId from, FriendId to, Visit& visit) {
  Relay::Entries circuit;
  const wire::Result refusal = dead_end(query);
  if (from != 0 && query.label() != 0) {
    const FriendLink* before = links_.find(from);
    const FriendLink* after = links_.find(to);
    const auto entries = before != nullptr && after != nullptr
                             ? relay_.propose({before->id, before->route, query.label()},
                                              {after->id, after->route}, to)
                             : std::nullopt;
    if (!entries) return false;
    circuit = *entries;
    query.set_label(circuit.client);
  }
  query.set_hops_to_live(std::max(query.hops_to_live(), 1U) - 1);
  visit.awaited[to] = circuit;
  links_.call(to, Method::friend_query, query,
              [this, id = query.id(), to, refusal](const Reply& reply) {
                const auto found = visits_.find(id);
                if (found != visits_.end() && (!reply || !reply.body.empty()))
                  found->second->settle(to, refusal);
              });
  return true;
}

std::optional<FriendId> Queries::across_trail(const Query& query, FriendId from) const {
  const auto trail = std::ranges::find(trails_, query.tag(), &Trail::id);
  if (trail == trails_.end() || std::ranges::count(trail->ends, from) == 0) return std::nullopt;
  return trail->ends[trail->ends[0] == from ? 1 : 0];
}

void Queries::remember(std::uint64_t id, FriendId from) {
  seen_[id] = from;
  seen_order_.push_back(id);
  if (seen_order_.size() <= max_seen_queries) return;
  seen_.erase(seen_order_.front());
  seen_order_.pop_front();
}

}  // namespace warren::detail
