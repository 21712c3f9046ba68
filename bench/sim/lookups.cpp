#include <algorithm>

#include "nat/src/discovery/peer_resolver.hpp"
#include "sim/experiments.hpp"

namespace warren::bench {
namespace {

using detail::Outcome;
using detail::PeerCandidate;
using detail::Time;

struct Trial {
  std::optional<PeerCandidate> way;
  Duration found_after{};
  std::size_t queries = 0;
};

/// Any answer proves the target, even that it has no such service.
Task<Outcome> ask_through(detail::NodeCore& core, PeerCandidate way, Time start,
                          std::shared_ptr<Trial> trial) {
  const Duration found_after = core.runtime->now() - start;
  detail::SignalMessage signal(detail::Subject::challenge, "probe");
  const detail::SignalReply answer = co_await core.signaling().send(way, std::move(signal));
  if (!answer.authentic) co_return Outcome::failure;
  if (!trial->way) *trial = {way, found_after};
  co_return Outcome::success;
}

/// The search and the race of `connect`, with no session afterwards.
Task<Trial> look_up(detail::NodeCore& core, NodeId target) {
  const auto trial = std::make_shared<Trial>();
  const std::shared_ptr<detail::Search> search = core.network().resolve(target);
  detail::CandidateRace plan;
  plan.suitable = [](const PeerCandidate&) { return true; };
  plan.attempt = [&core, start = search->started(), trial](const PeerCandidate& way) {
    return ask_through(core, way, start, trial);
  };
  co_await race_candidates(core.network(), search, plan);
  if (trial->way) search->cache(*trial->way);
  trial->queries = search->queries();
  co_return *trial;
}

std::uint64_t bytes(const Resident& resident) {
  return resident.host->traffic().bytes_sent + resident.host->traffic().bytes_received;
}

class LookupExperiment {
 public:
  LookupExperiment(const Scenario& scenario, const LookupPlan& plan)
      : population_(scenario), plan_(plan) {}

  LookupReport run() {
    population_.run(conduct());
    std::ranges::sort(report_.found_after);
    std::ranges::sort(report_.answered_after);
    report_.mean_round_trip = population_.mean_round_trip();
    report_.queries_per_lookup /=
        static_cast<double>(report_.reachable.total + report_.unreachable.total);
    return report_;
  }

 private:
  Task<> conduct() {
    const Scenario& scenario = population_.scenario();
    co_await population_.grow();
    report_.packets_to_join = mean([](const Resident& r) { return r.packets_to_join; });
    if (population_.world() != nullptr) co_await measure_upkeep();
    // By then, most of the nodes that joined a calm overlay have been replaced.
    if (scenario.churn_minutes > 0)
      co_await population_.wait(
          "churning", std::lround(std::min(1.5 * scenario.churn_minutes, 30.0) * 60) * 1s);
    if (plan_.idle > 0s) co_await measure_router_upkeep();
    if (plan_.disaster != Disaster::none) co_await strike();
    report_.misjudged =
        mean([](const Resident& r) { return r.core().rpc().router() ? 0 : 1; }, true);
    report_.hostile_in_tables = hostile_in_tables();

    const Duration span = plan_.disaster != Disaster::none ? 5s
                          : population_.world() != nullptr ? 60s
                                                           : 10s;
    const std::size_t kinds = scenario.unreachable > 0 ? 2 : 1;
    detail::TaskGroup lookups(population_.context());
    for (std::size_t i = 0; i < plan_.lookups * kinds; ++i) {
      lookups.spawn(try_one(i % kinds == 0));
      scenario.progress("looking up", i + 1, plan_.lookups * kinds);
      co_await population_.sleep(span / (plan_.lookups * kinds));
    }
    co_await lookups.join();
  }

  Task<> measure_upkeep() {
    const auto packets = [](const Resident& r) {
      return r.host->traffic().packets_sent + r.host->traffic().packets_received;
    };

    const double packets_before = mean(packets);
    co_await population_.wait("settling", 50s);
    const double bytes_before = mean(bytes, false);
    co_await population_.wait("settling", 50s);
    // Under churn the nodes counted before and after are not the same.
    if (population_.scenario().churn_minutes > 0) co_return;
    report_.packets_next_100s = mean(packets) - packets_before;
    report_.upkeep_bytes_per_hour = (mean(bytes, false) - bytes_before) * (1h / 50s);
  }

  Task<> measure_router_upkeep() {
    const double before = mean(bytes, true);
    co_await population_.wait("idling", plan_.idle);
    report_.router_bytes_per_hour =
        (mean(bytes, true) - before) * 3600 / static_cast<double>(plan_.idle / 1s);
  }

  Task<> strike() {
    std::vector<Resident*> half;
    for (Resident& resident : population_.residents()) {
      if (resident.node) half.push_back(&resident);
    }
    population_.random().shuffle(half);
    half.resize(half.size() / 2);
    if (plan_.disaster == Disaster::halve) {
      for (Resident* resident : half) population_.kill(*resident);
    } else {
      std::set<const detail::SimHost*> apart;
      for (const Resident* resident : half) apart.insert(&detail::SimAccess::host(*resident->host));
      auto& filter = detail::SimAccess::fabric(*population_.world()).filter;
      filter = [apart](const detail::SimHost& from, const detail::SimHost& to) {
        return apart.contains(&from) == apart.contains(&to);
      };
      co_await population_.wait("partitioned", 10min);
      filter = nullptr;
    }
    co_await population_.wait("recovering", plan_.deadline - 5s);
  }

  /// A try whose asker or target leaves meanwhile is not one for a live target, and is made anew.
  Task<> try_one(bool reachable) {
    for (;;) {
      Resident& target = population_.pick(reachable);
      Resident& asker = population_.pick({}, &target);
      const Time start = population_.now();
      Trial trial;
      try {
        trial = co_await detail::NodeCore::run_owned(detail::NodeAccess::core(*asker.node),
                                                     look_up(asker.core(), target.node->id()));
      } catch (const std::system_error&) {
        if (asker.node) throw;
      }
      if (!asker.node || !target.node) continue;
      (reachable ? report_.reachable : report_.unreachable).add(trial.way.has_value());
      report_.queries_per_lookup += static_cast<double>(trial.queries);
      if (!trial.way) co_return;
      report_.found_after.push_back(trial.found_after);
      report_.answered_after.push_back(population_.now() - start);
      co_return;
    }
  }

  template <class Measure>
  double mean(Measure measure, std::optional<bool> reachable = {}) {
    double sum = 0;
    double count = 0;
    for (const Resident& resident : population_.residents()) {
      if (!resident.usable() || resident.reachable != reachable.value_or(resident.reachable))
        continue;
      sum += static_cast<double>(measure(resident));
      ++count;
    }
    return count > 0 ? sum / count : 0;
  }

  double hostile_in_tables() {
    std::set<NodeId> hostile;
    for (const Resident& resident : population_.residents()) {
      if (resident.node && resident.hostile) hostile.insert(resident.node->id());
    }
    return mean([&hostile](const Resident& resident) {
      Share share;
      for (const auto& entry : resident.core().overlay_network().overlay.table().entries())
        share.add(hostile.contains(entry.contact.id));
      return share.fraction();
    });
  }

  Population population_;
  LookupPlan plan_;
  LookupReport report_;
};

}  // namespace

LookupReport run_lookups(const Scenario& scenario, const LookupPlan& plan) {
  return LookupExperiment(scenario, plan).run();
}

}  // namespace warren::bench
