#include "sim/friends.hpp"

#include <warren/friends.hpp>

#include "lib/friends/friend_network.hpp"
#include "lib/friends/tree_router.hpp"
#include "lib/src/core/node_core.hpp"

namespace warren::bench {
namespace {

using detail::FriendNetwork;
using detail::StoredValue;

constexpr Duration forming_time = 40s;
constexpr Duration request_span = 5s;

/// Comes after the router among a node's handlers, and overwrites the weight that it reports.
class HugeSubtree final : public detail::GossipHandler {
 public:
  void write_gossip(detail::FriendId /*to*/, wire::Gossip& gossip) override {
    if (!gossip.tree().child_key().empty()) gossip.mutable_tree()->set_weight(UINT32_MAX);
  }
  void read_gossip(const detail::FriendLink& /*from*/, const wire::Gossip& /*gossip*/) override {}
};

class Darknet {
 public:
  Darknet(const Graph& graph, const FriendsPlan& plan)
      : graph_(graph),
        plan_(plan),
        world_(plan.seed),
        random_(detail::derive("friends", {detail::encode(plan.seed)})),
        alive_(graph.size(), true),
        askers_(largest_component(graph, alive_)) {
    NodeOptions options;
    options.network.difficulty = 0;
    options.friends_only = true;
    options.friend_router = plan.router;
    std::vector<detail::Card> cards;
    for (std::size_t i = 0; i < graph.size(); ++i) {
      if (graph[i].size() > friends::max_friends)
        throw std::invalid_argument("a node of the graph has more than 2,048 friends");
      sim::HostOptions where;
      where.link.delay = 5ms + Duration(random_.below(Duration(70ms).count()));
      hosts_.push_back(world_.add_host(where));
      nodes_.push_back(hosts_.back().make_node(options));
      cards.push_back(
          {core(i).self.keys.public_key(),
           {{core(i).rpc().mux().addresses().front(), core(i).rpc().mux().local().port}}});
      detail::Router::Rules& rules = at(i).router->rules;
      rules.hops_to_live = plan.hops_to_live.value_or(rules.hops_to_live);
      rules.replication = plan.replication.value_or(rules.replication);
      at(i).swaps_by_itself = false;
      // No request here looks a node up, and on the ring each location is a flood of its own.
      at(i).tells_location = plan.router == FriendRouter::tree;
    }
    for (std::size_t i = 0; i < graph.size(); ++i) {
      std::vector<detail::Card> own;
      for (const std::size_t other : graph[i]) own.push_back(cards[other]);
      at(i).links.set_friends(own);
    }
  }
  Darknet(const Darknet&) = delete;
  Darknet& operator=(const Darknet&) = delete;
  ~Darknet() {
    world_.set_filter([](sim::Host, sim::Host) { return false; });
    nodes_.clear();
    world_.run_for(0s);
  }

  FriendsReport run() {
    wait("linking", plan_.router == FriendRouter::tree ? forming_time : 5s);
    swap(plan_.swap_rounds);
    make_droppers();
    if (plan_.swallower != Swallower::none) make_swallower();
    for (std::size_t i = 0; i < graph_.size(); ++i) at(i).queries.begun = at(i).queries.handled = 0;
    for (std::size_t i = 0; i < plan_.requests; ++i)
      values_.push_back(
          StoredValue::of(detail::Item::of_content(std::to_string(i), core(0).self.network)));
    run_all("puts", plan_.requests, [this](std::size_t i) { return put(pick(), values_[i]); });
    wait("spreading", 2s);
    swap(plan_.late_swap_rounds);
    count_copies();
    std::size_t hops = 0;
    run_all("gets", plan_.requests,
            [&](std::size_t i) { return get(pick(), values_[i], report_.found, hops); });
    report_.mean_hops = ratio(hops, report_.found.successes);
    measure_load();
    if (plan_.failing > 0) {
      fail();
      wait("repairing", 60s - request_span);
      run_all("gets", plan_.requests, [&](std::size_t i) {
        return get(pick(), values_[i], report_.found_after_failure, hops);
      });
    }
    return report_;
  }

 private:
  static double ratio(std::uint64_t part, std::uint64_t whole) {
    return Share{part, whole}.fraction();
  }

  Task<> put(FriendNetwork& from, StoredValue value) {
    const Duration start = world_.now();
    co_await from.storage.put(value, 24h);
    report_.mean_put_ms += milliseconds(world_.now() - start) / static_cast<double>(plan_.requests);
  }

  static Task<> get(FriendNetwork& from, StoredValue value, Share& share, std::size_t& hops) {
    const detail::FriendStorage::Found found = co_await from.storage.get_any(value.place);
    const bool success = !found.values.empty() && found.values[0].encoded == value.encoded;
    share.add(success);
    if (success) hops += found.hops;
  }

  static Task<> swap_once(FriendNetwork& from, std::size_t& swaps) {
    const bool swapped = co_await from.try_swap();
    if (swapped) ++swaps;
  }

  detail::NodeCore& core(std::size_t node) { return *detail::NodeAccess::core(nodes_[node]); }
  FriendNetwork& at(std::size_t node) { return dynamic_cast<FriendNetwork&>(core(node).network()); }
  FriendNetwork& pick() { return at(askers_[random_.below(askers_.size())]); }

  void wait(const std::string& stage, Duration duration) {
    for (std::int64_t second = 0; second < duration / 1s; ++second) {
      plan_.progress(stage, second, duration / 1s);
      world_.run_for(1s);
    }
  }

  /// Starts them evenly over a few seconds, and runs until all have ended.
  void run_all(const std::string& stage, std::size_t count,
               const std::function<Task<>(std::size_t)>& make) {
    detail::TaskGroup tasks(core(askers_.front()).tasks);
    for (std::size_t i = 0; i < count; ++i) {
      plan_.progress(stage, i, count);
      tasks.spawn(make(i));
      world_.run_for(request_span / static_cast<std::int64_t>(count));
    }
    while (tasks.size() > 0) world_.run_for(100ms);
  }

  void swap(std::size_t rounds) {
    if (plan_.router != FriendRouter::ring || rounds == 0) return;
    for (std::size_t round = 0; round < rounds; ++round) {
      random_.shuffle(askers_);
      run_all("swap round " + std::to_string(round + 1), askers_.size(),
              [this](std::size_t i) { return swap_once(at(askers_[i]), report_.swaps); });
    }
    wait("carrying", 20s);
  }

  void count_copies() {
    std::size_t copies = 0;
    std::size_t most = 0;
    for (std::size_t i = 0; i < graph_.size(); ++i) {
      const std::size_t here = std::ranges::count_if(
          at(i).storage.cache().entries(),
          [](const auto& entry) { return !entry.second.value.is_location(); });
      copies += here;
      most = std::max(most, here);
    }
    report_.mean_copies = ratio(copies, plan_.requests);
    report_.most_stored_share = ratio(most, copies);
  }

  void measure_load() {
    std::uint64_t begun = 0;
    std::uint64_t most = 0;
    std::uint64_t handled = 0;
    for (std::size_t i = 0; i < graph_.size(); ++i) {
      handled += at(i).queries.handled;
      begun += at(i).queries.begun;
      most = std::max(most, at(i).queries.handled);
    }
    report_.most_loaded_share = ratio(most, begun);
    report_.nodes_per_query = ratio(handled, begun);
  }

  /// Takes that share of the askers out of their list.
  std::vector<std::size_t> draw(double share) {
    random_.shuffle(askers_);
    const auto count = static_cast<std::ptrdiff_t>(share * static_cast<double>(askers_.size()));
    std::vector<std::size_t> drawn(askers_.end() - count, askers_.end());
    askers_.resize(askers_.size() - drawn.size());
    return drawn;
  }

  void make_droppers() {
    for (const std::size_t node : draw(plan_.dropping)) {
      at(node).links.serve<wire::Query>(detail::Method::friend_query,
                                        [](auto&&...) { return std::string(); });
    }
  }

  const detail::TreePosition& position(std::size_t node) {
    return dynamic_cast<detail::TreeRouter&>(*at(node).router).position();
  }

  /// It answers every query at once: that a put is kept, and that a get's value is absent.
  void make_swallower() {
    const auto chosen = std::ranges::max_element(askers_, {}, [this](std::size_t node) {
      const auto depth = static_cast<double>(position(node).depth());
      if (plan_.swallower == Swallower::leaf) return depth;
      return depth == 1 ? position(node).key_share() : -1;
    });
    FriendNetwork& liar = at(*chosen);
    askers_.erase(chosen);
    liar.links.gossip_handlers.push_back(&huge_subtree_);
    liar.links.serve<wire::Query>(
        detail::Method::friend_query, [&liar](const detail::FriendLink& from, wire::Query& query) {
          wire::Result result;
          result.set_id(query.id());
          result.set_status(query.kind() == wire::Query::PUT ? wire::Result::DONE
                                                             : wire::Result::ABSENT);
          liar.links.call(from.number, detail::Method::friend_result, result);
          return std::string();
        });
    liar.links.tell_all();
    wait("claiming", forming_time);
  }

  void fail() {
    std::vector<std::size_t> failing = draw(plan_.failing);
    for (const std::size_t node : askers_) {
      const auto* tree = dynamic_cast<detail::TreeRouter*>(at(node).router.get());
      if (tree != nullptr && tree->position().hops.empty()) failing.push_back(node);
    }
    for (const std::size_t node : failing) {
      alive_[node] = false;
      hosts_[node].link().down = true;
      core(node).shut_down();
    }
    askers_ = largest_component(graph_, alive_);
  }

  const Graph& graph_;
  const FriendsPlan& plan_;
  HugeSubtree huge_subtree_;
  sim::World world_;
  detail::Random random_;
  std::vector<sim::Host> hosts_;
  std::vector<Node> nodes_;
  std::vector<bool> alive_;
  std::vector<std::size_t> askers_;
  std::vector<StoredValue> values_;
  FriendsReport report_;
};

}  // namespace

FriendsReport run_friends(const Graph& graph, const FriendsPlan& plan) {
  if (plan.swallower != Swallower::none && plan.router != FriendRouter::tree)
    throw std::invalid_argument("only the tree has subtrees to claim");
  return Darknet(graph, plan).run();
}

}  // namespace warren::bench
