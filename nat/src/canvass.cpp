#include <set>

#include <warren/nat/canvass.hpp>

namespace warren::detail {
namespace {

struct Tally {
  bool success = false;
  std::size_t running = 0;
  std::set<Instance> tried;
  std::set<Instance> declined;
  /// When the next way to an instance that is being tried already may start.
  Time next_start{};
};

Task<> run_attempt(Task<Outcome> attempt, Instance instance, std::shared_ptr<Tally> tally,
                   std::shared_ptr<Search> search) {
  const Outcome outcome = co_await std::move(attempt);
  --tally->running;
  tally->success = tally->success || outcome == Outcome::success;
  if (outcome == Outcome::declined) tally->declined.insert(instance);
  tally->next_start = {};
  search->changed().notify();
}

}  // namespace

Task<Outcome> canvass(Overlay& overlay, std::shared_ptr<Search> search, Canvass plan) {
  const auto tally = std::make_shared<Tally>();
  TaskGroup attempts(overlay.context());
  std::vector<bool> handled;
  while (!tally->success) {
    const Time now = overlay.runtime().now();
    std::optional<Time> again = never;
    search->collect();

    handled.resize(search->sightings().size());
    for (std::size_t i = 0; i < handled.size(); ++i) {
      const Sighting& sighting = search->sightings()[i];
      if (handled[i] || !plan.suitable(sighting) || tally->declined.contains(sighting.instance)) continue;
      if (tally->tried.contains(sighting.instance) && now < tally->next_start) continue;
      handled[i] = true;
      tally->tried.insert(sighting.instance);
      ++tally->running;
      // Two legs, the second of unknown length.
      tally->next_start = now + std::clamp<Duration>(overlay.usual_wait() * 3 / 2, 250ms, 600ms);
      attempts.spawn(run_attempt(plan.attempt(sighting), sighting.instance, tally, search));
    }

    const bool fresh_attempt = tally->running > 0 && now < tally->next_start;
    if (!fresh_attempt) {
      // Each home lists all the instances that it has, so one refusal ends the search for more.
      again = tally->declined.empty() && plan.worth_searching() ? search->pump() : std::nullopt;
    }
    if (!again && tally->running == 0) {
      co_return tally->declined.empty() ? Outcome::failure : Outcome::declined;
    }
    co_await search->changed().wait(fresh_attempt ? tally->next_start : again.value_or(never));
  }
  co_return Outcome::success;
}

}  // namespace warren::detail
