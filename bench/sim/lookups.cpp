#include <algorithm>

#include <asio/read.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

#include "nat/src/discovery/peer_resolver.hpp"
#include "sim/experiments.hpp"

namespace warren::bench {
namespace {

using detail::Outcome;
using detail::PeerCandidate;
using detail::Time;

constexpr Duration echo_time_limit = 10s;
constexpr int echoes = 2;

struct Trial {
  bool answered = false;
  std::size_t queries = 0;
};

/// Any answer proves the target, even that it has no such service.
Task<Outcome> ask_through(detail::NodeCore& core, PeerCandidate way,
                          std::shared_ptr<std::optional<PeerCandidate>> worked) {
  detail::SignalMessage signal(detail::Subject::challenge, "probe");
  const detail::SignalReply answer = co_await core.signaling().send(way, std::move(signal));
  if (!answer.authentic) co_return Outcome::failure;
  if (!*worked) *worked = way;
  co_return Outcome::success;
}

/// The search and the race of `connect`, with no session afterwards.
Task<Trial> look_up(detail::NodeCore& core, NodeId target) {
  const auto worked = std::make_shared<std::optional<PeerCandidate>>();
  const std::shared_ptr<detail::Search> search = core.network().resolve(target);
  detail::CandidateRace plan;
  plan.suitable = [](const PeerCandidate&) { return true; };
  plan.attempt = [&core, worked](const PeerCandidate& way) {
    return ask_through(core, way, worked);
  };
  co_await race_candidates(core.network(), search, plan);
  const std::optional<PeerCandidate>& way = *worked;
  if (way) search->cache(*way);
  co_return Trial{way.has_value(), search->queries()};
}

Task<> answer_echoes(Listener listener) {
  try {
    Stream stream = co_await listener.accept();
    for (std::array<char, 1> byte{};;) {
      co_await asio::async_read(stream, asio::buffer(byte), asio::use_awaitable);
      co_await asio::async_write(stream, asio::buffer(byte), asio::use_awaitable);
    }
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the asker judges
  }
}

Task<> ask_for_echoes(Node& asker, NodeId target, std::string service,
                      std::shared_ptr<Trial> trial) {
  try {
    Stream stream = co_await asker.connect(target, service);
    std::array<char, 1> byte{};
    for (int i = 0; i < echoes; ++i) {
      co_await asio::async_write(stream, asio::buffer(byte), asio::use_awaitable);
      co_await asio::async_read(stream, asio::buffer(byte), asio::use_awaitable);
    }
    trial->answered = true;
  } catch (const std::system_error&) {
    trial->answered = false;
  }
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
    if (plan_.idle > 0s) co_await measure_idle_upkeep();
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
    count_joins();
    report_.eclipsed = mean([](const Resident& r) { return r.node->status().eclipsed ? 1 : 0; });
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

  Task<> measure_idle_upkeep() {
    const double before = mean(bytes, true);
    const double clients_before = mean(bytes, false);
    co_await population_.wait("idling", plan_.idle);
    const double hours = static_cast<double>(plan_.idle / 1s) / 3600;
    report_.router_bytes_per_hour = (mean(bytes, true) - before) / hours;
    report_.upkeep_bytes_per_hour = (mean(bytes, false) - clients_before) / hours;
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
        if (population_.scenario().attack == Attack::stall) {
          trial = co_await try_echoes(*asker.node, *target.node);
        } else {
          trial = co_await detail::NodeCore::run_owned(detail::NodeAccess::core(*asker.node),
                                                       look_up(asker.core(), target.node->id()));
        }
      } catch (const std::system_error&) {
        if (asker.node) throw;
      }
      if (!asker.node || !target.node) continue;
      (reachable ? report_.reachable : report_.unreachable).add(trial.answered);
      report_.queries_per_lookup += static_cast<double>(trial.queries);
      if (trial.answered) report_.answered_after.push_back(population_.now() - start);
      co_return;
    }
  }

  Task<Trial> try_echoes(Node& asker, Node& target) {
    const auto trial = std::make_shared<Trial>();
    const std::string service = "echo/" + std::to_string(services_++);
    detail::TaskGroup server(population_.context());
    detail::TaskGroup client(population_.context());
    server.spawn(answer_echoes(target.listen(service)));
    client.spawn(ask_for_echoes(asker, target.id(), service, trial));
    const Time limit = population_.now() + echo_time_limit;
    while (client.size() > 0 && population_.now() < limit) co_await client.ended().wait(limit);
    co_return *trial;
  }

  void count_joins() {
    Share retried;
    Share failed;
    for (const Resident& resident : population_.residents()) {
      if (resident.hostile) continue;
      retried.add(resident.failed_joins > 0);
      failed.add(resident.failed_joins > 0 && !resident.joined);
    }
    report_.joins_retried = retried.fraction();
    report_.joins_failed = failed.fraction();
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
  std::size_t services_ = 0;
};

}  // namespace

LookupReport run_lookups(const Scenario& scenario, const LookupPlan& plan) {
  return LookupExperiment(scenario, plan).run();
}

}  // namespace warren::bench
