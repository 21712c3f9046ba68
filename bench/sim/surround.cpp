// Attackers who generate IDs around a node's ID and its places.
#include "sim/experiments.hpp"
#include "sim/greetings.hpp"

namespace warren::bench {
namespace {

constexpr std::size_t known_peers_each = 20;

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

class SurroundExperiment {
 public:
  SurroundExperiment(const Scenario& scenario, const SurroundPlan& plan)
      : population_(scenario), plan_(plan) {}

  SurroundReport run() {
    population_.run(conduct());
    return report_;
  }

 private:
  struct Victim {
    Resident* resident = nullptr;
    std::vector<Resident*> known;
    bool noticed = false;
  };

  Task<> conduct() {
    co_await population_.grow();
    detail::TaskGroup background(population_.context());
    while (victims_.size() < plan_.victims) {
      Resident& resident = pick_victim(population_, victims_.size() % 2 == 1);
      if (std::ranges::count(victims_, &resident, &Victim::resident) > 0) continue;
      Victim& victim = victims_.emplace_back(Victim{&resident});
      background.spawn(greet_all(resident.node->listen(greeting_service)));
      while (victim.known.size() < known_peers_each) {
        Resident& peer = pick_stranger(victim);
        const bool met = co_await connect(peer, victim);
        if (met) victim.known.push_back(&peer);
      }
    }
    for (Victim& victim : victims_) {
      background.spawn(await_notice(victim));
      co_await attack(*victim.resident);
    }
    // Long enough for the victims to have moved to the attackers, and for caches to have expired.
    co_await population_.wait("surrounding", 5min);
    detail::TaskGroup trials(population_.context());
    for (std::size_t i = 0; i < plan_.connects; ++i) {
      trials.spawn(try_one(victims_[i % victims_.size()], i / victims_.size() % 2 == 0));
      population_.scenario().progress("connecting", i + 1, plan_.connects);
      co_await population_.sleep(plan_.span / plan_.connects);
    }
    co_await trials.join();
    for (const Victim& victim : victims_) {
      if (!victim.resident->reachable) report_.noticed.add(victim.noticed);
    }
  }

  Task<> attack(Resident& victim) {
    population_.gang().surround(victim.node->id());
    for (Resident& router : population_.residents()) {
      if (router.reachable && !router.hostile && &router != &victim)
        deny_chance_meetings(router.core(), victim.core());
    }
    std::vector<Identity> identities;
    for (const NodeId& point : points_to_surround(victim, plan_)) {
      std::ranges::copy(grind_around(population_, point, plan_.attackers_each),
                        std::back_inserter(identities));
    }
    for (const Identity& identity : identities) {
      population_.add(true, true, identity);
      co_await population_.sleep(200ms);
    }
  }

  Task<> await_notice(Victim& victim) {
    const detail::Time start = population_.now();
    while (!victim.resident->node->status().eclipsed) co_await population_.sleep(1s);
    victim.noticed = true;
    report_.noticed_after = std::max(report_.noticed_after, population_.now() - start);
  }

  /// If all have met the victim or are its homes, any node.
  Resident& pick_stranger(const Victim& victim) {
    for (std::size_t tries = 0;; ++tries) {
      Resident& one = population_.pick({}, victim.resident);
      const bool met =
          one.core().network().known_peers.find(victim.resident->node->id()) != nullptr;
      const bool home = victim.resident->core().overlay_network().homes.is_home(one.node->id());
      if ((!met && !home) || tries == population_.residents().size()) return one;
    }
  }

  static Task<bool> connect(Resident& from, const Victim& victim) {
    // A strategy of its own makes each connect find the victim anew.
    const ChannelStrategy strategy(
        [](ChannelSteps& steps) { return ChannelStrategy::automatic()(steps); });
    const auto stream = co_await get_greeting(*from.node, victim.resident->node->id(), strategy);
    co_return stream.has_value();
  }

  Task<> try_one(const Victim& victim, bool known) {
    Resident& caller = known ? *victim.known[population_.random().below(victim.known.size())]
                             : pick_stranger(victim);
    const bool connected = co_await connect(caller, victim);
    report_.connected.add(connected);
    if (!victim.resident->reachable) (known ? report_.known : report_.strangers).add(connected);
  }

  Population population_;
  SurroundPlan plan_;
  std::deque<Victim> victims_;
  SurroundReport report_;
};

}  // namespace

SurroundReport run_surround(const Scenario& scenario, const SurroundPlan& plan) {
  return SurroundExperiment(scenario, plan).run();
}

}  // namespace warren::bench
