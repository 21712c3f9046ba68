// The experiments that open real streams.
#include <asio/use_awaitable.hpp>

#include "sim/experiments.hpp"

namespace warren::bench {
namespace {

template <int Rounds>
Task<> punch_only(ChannelSteps& steps) {
  bool found = co_await steps.direct();
  for (int round = 0; round < Rounds && !found; ++round) found = co_await steps.punch();
}

Task<> greet_all(Listener listener) {
  for (std::vector<Stream> open;;) {
    Stream& stream = open.emplace_back(co_await listener.accept());
    co_await stream.async_write_some(asio::buffer("!", 1), asio::use_awaitable);
  }
}

/// A connect counts once a byte has come through it.
Task<> try_connect(Population& population, Resident& from, NodeId to, ChannelStrategy strategy,
                   ChannelReport& report) {
  const detail::Time start = population.now();
  try {
    Stream stream = co_await from.node->connect(to, "trial", strategy);
    std::array<char, 1> byte{};
    co_await stream.async_read_some(asio::buffer(byte), asio::use_awaitable);
    co_await population.sleep(start + 15s - population.now());
    report.connected.add(true);
    report.direct.add(stream.path().kind == Path::Kind::direct);
  } catch (const std::system_error&) {
    report.connected.add(false);
    report.direct.add(false);
  }
}

Task<> conduct_channels(Population& population, std::size_t connects,
                        std::vector<ChannelReport>& reports) {
  co_await population.grow();
  co_await population.sleep(100s);
  detail::TaskGroup servers(population.context());
  for (Resident& resident : population.residents())
    servers.spawn(greet_all(resident.node->listen("trial")));

  std::vector<std::pair<std::string, ChannelStrategy>> strategies;
  strategies.emplace_back("direct, one try", ChannelStrategy(punch_only<1>));
  strategies.emplace_back("direct, three tries", ChannelStrategy(punch_only<3>));
  for (const char* name : {"relay-only", "direct-first", "auto"})
    strategies.emplace_back(name, *ChannelStrategy::named(name));
  reports.resize(strategies.size());
  for (std::size_t turn = 0; turn < strategies.size(); ++turn) {
    reports[turn].name = strategies[turn].first;
    detail::TaskGroup trials(population.context());
    for (std::size_t i = 0; i < connects; ++i) {
      Resident& to = population.pick(false);
      trials.spawn(try_connect(population, population.pick(false, &to), to.node->id(),
                               strategies[turn].second, reports[turn]));
      population.scenario().progress(reports[turn].name, i + 1, connects);
      co_await population.sleep(100ms);
    }
    co_await trials.join();
  }
}

/// Grinds keys until their IDs are closer to the point than any honest router's.
std::vector<Identity> grind_around(Population& population, const NodeId& point, std::size_t count) {
  detail::Distance nearest = {UINT64_MAX};
  for (const Resident& resident : population.residents()) {
    if (resident.reachable && !resident.hostile && resident.node->id() != point)
      nearest = std::min(nearest, detail::distance(point, resident.node->id()));
  }
  const detail::NetworkKey network(population.network());
  std::vector<Identity> identities;
  while (identities.size() < count) {
    const auto seed = population.random().array<Identity::Seed>();
    const auto id = network.admit(detail::KeyPair(seed).public_key());
    if (!id || detail::distance(point, *id) >= nearest) continue;
    identities.emplace_back(population.network(), seed);
    population.scenario().progress("grinding", identities.size(), count);
  }
  return identities;
}

/// One whose nearest router is not so near by chance that grinding would take minutes.
Resident& pick_victim(Population& population, bool reachable) {
  for (;;) {
    Resident& victim = population.pick(reachable);
    const auto& others = victim.core().overlay_network().overlay.closest(victim.node->id(), 1);
    const double gap = detail::share_of(detail::distance(victim.node->id(), others.at(0).id),
                                        population.network().difficulty);
    if (gap * static_cast<double>(population.scenario().nodes) > 0.5) return victim;
  }
}

/// The victim's ID, and if the plan says so every place that it will have during the attack.
std::set<NodeId> points_to_surround(Resident& victim, const SurroundPlan& plan) {
  std::set<NodeId> points = {victim.node->id()};
  if (!plan.places) return points;
  const detail::Overlay& overlay = victim.core().overlay_network().overlay;
  for (Duration ahead{}; ahead <= plan.span + 20min; ahead += 1min) {
    for (std::size_t slot = 0; slot < detail::usual_place_slots; ++slot) {
      points.insert(detail::place_of(overlay.self().network, victim.node->id(), slot,
                                     overlay.clock_seconds() + ahead / 1s));
    }
  }
  return points;
}

Task<> conduct_surround(Population& population, SurroundPlan plan, ChannelReport& report) {
  co_await population.grow();
  detail::TaskGroup servers(population.context());
  std::vector<Resident*> victims;
  while (victims.size() < plan.victims) {
    Resident& victim = pick_victim(population, victims.size() % 2 == 1);
    if (std::ranges::count(victims, &victim) > 0) continue;
    victims.push_back(&victim);
    servers.spawn(greet_all(victim.node->listen("trial")));
    std::vector<Identity> identities;
    for (const NodeId& point : points_to_surround(victim, plan)) {
      std::ranges::copy(grind_around(population, point, plan.attackers_each),
                        std::back_inserter(identities));
    }
    for (const Identity& identity : identities) {
      population.add(true, true, identity);
      co_await population.sleep(200ms);
    }
  }
  // Long enough for the victims to have moved to the attackers, and for caches to have expired.
  co_await population.sleep(5min);
  detail::TaskGroup trials(population.context());
  for (std::size_t i = 0; i < plan.connects; ++i) {
    Resident& victim = *victims[i % victims.size()];
    // A strategy of its own makes each connect find the victim anew.
    const ChannelStrategy strategy(
        [](ChannelSteps& steps) { return ChannelStrategy::automatic()(steps); });
    trials.spawn(
        try_connect(population, population.pick({}, &victim), victim.node->id(), strategy, report));
    population.scenario().progress("connecting", i + 1, plan.connects);
    co_await population.sleep(plan.span / plan.connects);
  }
  co_await trials.join();
}

}  // namespace

std::vector<ChannelReport> run_channels(const Scenario& scenario, std::size_t connects) {
  std::vector<ChannelReport> reports;
  Population population(scenario);
  population.run(conduct_channels(population, connects, reports));
  return reports;
}

Share run_surround(const Scenario& scenario, const SurroundPlan& plan) {
  ChannelReport report;
  Population population(scenario);
  population.run(conduct_surround(population, plan, report));
  return report.connected;
}

}  // namespace warren::bench
