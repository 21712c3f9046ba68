#include "nat/src/connection/candidate_race.hpp"

#include <set>

namespace warren::detail {
namespace {

struct Tally {
  bool success = false;
  std::size_t running = 0;
  std::set<Instance> declined;
  /// Until then, or until it fails, the first way to each instance is the only one tried.
  Time trust_until{};
};

/// Time for a lookup to cross a large overlay.
Duration repeat_pause(const PeerNetwork& network) { return 1s + network.usual_wait() * 4; }

Task<> run_attempt(Task<Outcome> attempt, Instance instance, std::shared_ptr<Tally> tally,
                   std::shared_ptr<Search> search) {
  const Outcome outcome = co_await std::move(attempt);
  --tally->running;
  tally->success = tally->success || outcome == Outcome::success;
  if (outcome == Outcome::declined) tally->declined.insert(instance);
  if (outcome == Outcome::failure) tally->trust_until = {};
  search->changed().notify();
}

}  // namespace

Task<Outcome> race_candidates(PeerNetwork& network, std::shared_ptr<Search> search,
                              CandidateRace plan) {
  const auto tally = std::make_shared<Tally>();
  TaskGroup attempts(network.context(), plan.parent);
  std::vector<bool> handled;
  std::set<Instance> tried;
  Time next_search = plan.persistent ? network.runtime().now() + repeat_pause(network) : never;
  while (!tally->success) {
    const Time now = network.runtime().now();
    if (now >= next_search && tally->running > 0) {
      search->start_over();
      next_search = now + repeat_pause(network);
    }
    search->collect();
    handled.resize(search->candidates().size());
    for (std::size_t i = 0; i < handled.size(); ++i) {
      const PeerCandidate& candidate = search->candidates()[i];
      if (handled[i] || !plan.suitable(candidate) || tally->declined.contains(candidate.instance))
        continue;
      // Two legs, the second of unknown length.
      if (tried.empty())
        tally->trust_until = now + std::clamp<Duration>(network.usual_wait() * 3 / 2, 250ms, 600ms);
      if (!tried.insert(candidate.instance).second && now < tally->trust_until) continue;
      handled[i] = true;
      ++tally->running;
      attempts.spawn(run_attempt(plan.attempt(candidate), candidate.instance, tally, search));
    }

    std::optional<Time> again = tally->trust_until;
    if (tally->running == 0 || now >= tally->trust_until) {
      // Each home lists all the instances that it has, so one refusal ends the search for more.
      again = tally->declined.empty() && plan.worth_searching() ? search->pump() : std::nullopt;
    }
    if (!again && tally->running == 0)
      co_return tally->declined.empty() ? Outcome::failure : Outcome::declined;
    co_await search->changed().wait(
        std::min(again.value_or(never), tally->running > 0 ? next_search : never));
  }
  co_return Outcome::success;
}

}  // namespace warren::detail
