#include <algorithm>

#include <warren/strategy.hpp>

namespace warren {
namespace {

using namespace std::chrono_literals;

// Enough for each end to take each role with each set of hop limits.
constexpr int eager_rounds = 4;

asio::awaitable<bool> direct_or_punched(ChannelSteps& steps, int rounds) {
  bool found = co_await steps.direct();
  for (int round = 0; round < rounds && !found; ++round) found = co_await steps.punch();
  co_return found;
}

asio::awaitable<void> run_automatic(ChannelSteps& steps) {
  bool up = co_await steps.race(steps.direct(), steps.relay(), 100ms);
  if (!up) up = co_await direct_or_punched(steps, eager_rounds);
  ChannelSteps::Duration pause = 1s;
  for (int round = 1; up && !steps.optimal(); ++round) {
    co_await steps.direct();
    if (!steps.optimal()) co_await steps.punch();
    if (round < eager_rounds || steps.optimal()) continue;
    co_await steps.sleep(pause);
    pause = std::min<ChannelSteps::Duration>(pause * 2, 5min);
  }
}

asio::awaitable<void> run_direct_first(ChannelSteps& steps) {
  const bool direct = co_await direct_or_punched(steps, 3);
  if (!direct) co_await steps.relay();
}

asio::awaitable<void> run_direct_only(ChannelSteps& steps) {
  co_await direct_or_punched(steps, eager_rounds);
}

asio::awaitable<void> run_relay_only(ChannelSteps& steps) { co_await steps.relay(); }

}  // namespace

ChannelStrategy::ChannelStrategy(Function function)
    : function_(std::make_shared<const Function>(std::move(function))) {}

const ChannelStrategy& ChannelStrategy::automatic() {
  static const ChannelStrategy strategy(run_automatic);
  return strategy;
}

const ChannelStrategy& ChannelStrategy::direct_first() {
  static const ChannelStrategy strategy(run_direct_first);
  return strategy;
}

const ChannelStrategy& ChannelStrategy::direct_only() {
  static const ChannelStrategy strategy(run_direct_only);
  return strategy;
}

const ChannelStrategy& ChannelStrategy::relay_only() {
  static const ChannelStrategy strategy(run_relay_only);
  return strategy;
}

const ChannelStrategy* ChannelStrategy::named(std::string_view name) {
  if (name == "auto") return &automatic();
  if (name == "direct-first") return &direct_first();
  if (name == "direct-only") return &direct_only();
  if (name == "relay-only") return &relay_only();
  return nullptr;
}

}  // namespace warren
