// How each strategy fares between unreachable nodes.
#include "sim/experiments.hpp"
#include "sim/greetings.hpp"

namespace warren::bench {
namespace {

template <int Rounds>
Task<> punch_only(ChannelSteps& steps) {
  bool found = co_await steps.direct();
  for (int round = 0; round < Rounds && !found; ++round) found = co_await steps.punch();
}

Task<> try_connect(Population& population, Resident& from, NodeId to, ChannelStrategy strategy,
                   ChannelReport& report) {
  const detail::Time start = population.now();
  const std::optional<Stream> stream = co_await get_greeting(*from.node, to, strategy);
  if (stream) co_await population.sleep(start + 15s - population.now());
  report.connected.add(stream.has_value());
  report.direct.add(stream && stream->path().kind == Path::Kind::direct);
}

Task<> conduct_channels(Population& population, std::size_t connects,
                        std::vector<ChannelReport>& reports) {
  co_await population.grow();
  co_await population.sleep(100s);
  detail::TaskGroup servers(population.context());
  for (Resident& resident : population.residents())
    servers.spawn(greet_all(resident.node->listen(greeting_service)));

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

}  // namespace

std::vector<ChannelReport> run_channels(const Scenario& scenario, std::size_t connects) {
  std::vector<ChannelReport> reports;
  Population population(scenario);
  population.run(conduct_channels(population, connects, reports));
  return reports;
}

}  // namespace warren::bench
