#include "sim/pubsub.hpp"

#include <cmath>

#include "lib/services/pubsub/subscription.hpp"
#include "sim/pubsub_attackers.hpp"

namespace warren::bench {
namespace {

constexpr std::string_view crowd_topic = "crowd";
constexpr std::size_t small_payload = 1 << 10;
constexpr Duration publish_interval = 100ms;

class PubsubExperiment {
 public:
  PubsubExperiment(Population& population, const PubsubPlan& plan, PubsubReport& report)
      : population_(population),
        plan_(plan),
        report_(report),
        topic_(detail::NetworkKey(population.network()), crowd_topic),
        tasks_(population.context()) {}

  Task<> run() {
    co_await population_.grow();
    co_await subscribe_all();
    if (plan_.trial == PubsubTrial::delivery) {
      co_await try_delivery();
    } else if (plan_.trial == PubsubTrial::partition) {
      co_await try_partition();
    } else {
      co_await try_flood();
    }
  }

 private:
  struct Subscriber {
    Resident* resident = nullptr;
    pubsub::Subscription subscription;
    /// By the number of the message.
    std::map<std::uint64_t, detail::Time> arrivals;
    std::size_t flooded = 0;
  };
  using Group = std::vector<Subscriber*>;

  Task<> subscribe_all() {
    std::vector<Resident*> all;
    for (Resident& resident : population_.residents()) all.push_back(&resident);
    population_.random().shuffle(all);
    const std::size_t honest = all.size() - share_of(all.size(), plan_.droppers);
    std::vector<NodeId> ids;
    for (std::size_t i = 0; i < honest; ++i) {
      live_.push_back(&subscribers_.emplace_back());
      live_.back()->resident = all[i];
      ids.push_back(all[i]->node->id());
      tasks_.spawn(subscribe(*live_.back()));
    }
    droppers_.emplace(population_.context(), topic_, plan_.advertise, ids);
    for (std::size_t i = honest; i < all.size(); ++i) {
      droppers_->add(*all[i]->node);
      dropping_.push_back(all[i]);
    }
    // Any that are cut off still after this count as having lost messages.
    report_.joined_after = co_await await_one_swarm("subscribing", 30s);
    co_await population_.wait("settling", 10s);

    std::ranges::sort(subscribe_times_);
    report_.median_subscribe = subscribe_times_.at(subscribe_times_.size() / 2);
    const std::set<NodeId> honest_ids(ids.begin(), ids.end());
    Share hostile;
    for (const Subscriber* one : live_) {
      const std::vector<NodeId> neighbours = one->subscription.neighbours();
      report_.most_neighbours = std::max(report_.most_neighbours, neighbours.size());
      for (const NodeId& id : neighbours) hostile.add(!honest_ids.contains(id));
    }
    report_.hostile_neighbours = hostile.fraction();
  }

  Task<> subscribe(Subscriber& self) {
    const detail::Time start = population_.now();
    self.subscription = co_await pubsub::subscribe(*self.resident->node, crowd_topic);
    subscribe_times_.push_back(population_.now() - start);
    for (;;) {
      const pubsub::Message message = co_await self.subscription.receive();
      if (message.data.empty()) {
        ++self.flooded;
        continue;
      }
      const auto number = detail::load<std::uint64_t>(detail::bytes_of(message.data).data());
      if (!self.arrivals.emplace(number, population_.now()).second) ++report_.repeated;
    }
  }

  Task<> try_delivery() {
    co_await round("first", pick(plan_.messages), plan_.messages, small_payload, 10s);
    co_await round("repeated", pick(2), plan_.messages, small_payload, 10s);
    co_await round("large", pick(4), 4, pubsub::max_size, 10s);
    if (plan_.vanishing <= 0) co_return;
    const Group steady = pick(live_.size() - share_of(live_.size(), plan_.vanishing));
    for (Subscriber* one : std::exchange(live_, steady)) {
      if (std::ranges::count(live_, one) == 0) population_.kill(*one->resident);
    }
    for (std::size_t i = 0; i < share_of(dropping_.size(), plan_.vanishing); ++i)
      population_.kill(*dropping_[i]);
    co_await round("vanishing", pick(plan_.messages), plan_.messages, small_payload, 10s);
    co_await round("vanished", pick(plan_.messages), plan_.messages, small_payload, 5s);
  }

  Task<> try_partition() {
    std::set<const detail::SimHost*> apart;
    for (const Subscriber* one : pick(live_.size() / 2))
      apart.insert(&detail::SimAccess::host(*one->resident->host));
    auto& filter = detail::SimAccess::fabric(*population_.world()).filter;
    filter = [apart](const detail::SimHost& from, const detail::SimHost& to) {
      return apart.contains(&from) == apart.contains(&to);
    };
    co_await population_.wait("partitioned", 10min);
    filter = nullptr;
    report_.healed_after = co_await await_one_swarm("healing", 10min);
    co_await round("healed", pick(plan_.messages), plan_.messages, small_payload, 10s);
  }

  /// Publishers that all have heard before, and others, speak as the flood is half over.
  Task<> try_flood() {
    const Group known = pick(plan_.messages);
    co_await round("first", known, plan_.messages, small_payload, 10s);
    Resident& flooder = population_.add(true, false);
    while (!flooder.joined) co_await population_.sleep(100ms);
    detail::TaskGroup attack(population_.context());
    attack.spawn(flood(*flooder.node));
    co_await population_.wait("flooding", plan_.flood_span / 2);
    co_await round("known", known, plan_.messages, small_payload, 5s);
    Group unknown = pick(live_.size());
    std::erase_if(unknown,
                  [&known](Subscriber* one) { return std::ranges::count(known, one) > 0; });
    if (!unknown.empty()) co_await round("unknown", unknown, plan_.messages, small_payload, 5s);
    co_await attack.join();
    co_await population_.wait("draining", 3s);
    for (const Subscriber* one : live_)
      report_.flood_delivered = std::max(report_.flood_delivered, one->flooded);
  }

  Task<> flood(Node& flooder) {
    Flood attack{{}, plan_.trial == PubsubTrial::mint, 250, plan_.flood_span};
    for (const Subscriber* one : pick(4)) attack.victims.push_back(one->resident->node->id());
    report_.flood_sent = co_await flood_topic(flooder, topic_, attack);
  }

  /// The publishers take turns. Only what arrives within `span` of the first message counts.
  Task<> round(std::string name, Group publishers, std::size_t count, std::size_t size,
               Duration span) {
    const detail::Time end = population_.now() + span;
    const auto before = totals();
    const std::uint64_t first = published_.size();
    for (std::size_t i = 0; i < count; ++i) {
      Subscriber& publisher = *publishers[i % publishers.size()];
      std::string data = detail::field_of(detail::encode<std::uint64_t>(published_.size()));
      data.resize(size);
      published_.emplace_back(&publisher, population_.now());
      tasks_.spawn(publisher.subscription.publish(data));
      co_await population_.sleep(publish_interval);
      population_.scenario().progress(name, i + 1, count);
    }
    co_await population_.sleep(end - population_.now());

    PubsubRound result{std::move(name)};
    for (std::uint64_t number = first; number < published_.size(); ++number) {
      const auto [publisher, sent] = published_[number];
      for (const Subscriber* one : live_) {
        if (one == publisher) continue;
        const auto arrival = one->arrivals.find(number);
        result.delivered.add(arrival != one->arrivals.end());
        if (arrival != one->arrivals.end()) result.latencies.push_back(arrival->second - sent);
      }
    }
    std::ranges::sort(result.latencies);
    const auto after = totals();
    const auto deliveries = static_cast<double>(std::max<std::size_t>(result.latencies.size(), 1));
    result.copies = static_cast<double>(after.first - before.first) / deliveries;
    result.bytes = static_cast<double>(after.second - before.second) / deliveries;
    report_.rounds.push_back(std::move(result));
  }

  /// The copies and the bytes that have arrived so far.
  std::pair<std::uint64_t, std::uint64_t> totals() const {
    std::pair<std::uint64_t, std::uint64_t> sum;
    for (const Subscriber* one : live_) {
      if (!one->subscription.is_open()) continue;
      sum.first += detail::SubscriptionState::counters_of(one->subscription).copies;
      sum.second += one->resident->host->traffic().bytes_received;
    }
    return sum;
  }

  Task<std::optional<Duration>> await_one_swarm(std::string stage, Duration limit) {
    const detail::Time start = population_.now();
    while (population_.now() < start + limit) {
      const std::size_t reached = connected_to_first();
      if (reached == live_.size()) co_return population_.now() - start;
      population_.scenario().progress(stage, reached, live_.size());
      co_await population_.sleep(1s);
    }
    co_return std::nullopt;
  }

  std::size_t connected_to_first() const {
    std::map<NodeId, const Subscriber*> unvisited;
    for (const Subscriber* one : live_) unvisited[one->resident->node->id()] = one;
    std::vector<const Subscriber*> visited{unvisited.extract(unvisited.begin()).mapped()};
    for (std::size_t i = 0; i < visited.size(); ++i) {
      for (const NodeId& id : visited[i]->subscription.neighbours()) {
        const auto found = unvisited.find(id);
        // One that is still subscribing cannot publish.
        if (found != unvisited.end() && !found->second->subscription.neighbours().empty())
          visited.push_back(unvisited.extract(found).mapped());
      }
    }
    return visited.size();
  }

  Group pick(std::size_t count) {
    Group some = live_;
    population_.random().shuffle(some);
    some.resize(std::min(count, some.size()));
    return some;
  }

  static std::size_t share_of(std::size_t total, double fraction) {
    return static_cast<std::size_t>(std::lround(fraction * static_cast<double>(total)));
  }

  Population& population_;
  const PubsubPlan& plan_;
  PubsubReport& report_;
  detail::gossip::Topic topic_;
  std::deque<Subscriber> subscribers_;
  Group live_;
  std::vector<Resident*> dropping_;
  std::optional<Droppers> droppers_;
  std::vector<Duration> subscribe_times_;
  std::vector<std::pair<const Subscriber*, detail::Time>> published_;
  detail::TaskGroup tasks_;
};

}  // namespace

PubsubReport run_pubsub(const Scenario& scenario, const PubsubPlan& plan) {
  PubsubReport report;
  Population population(scenario);
  PubsubExperiment experiment(population, plan, report);
  population.run(experiment.run());
  return report;
}

}  // namespace warren::bench
