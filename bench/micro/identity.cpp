#include <numeric>

#include <benchmark/benchmark.h>

#include "crypto/src/keys.hpp"

namespace warren::detail {
namespace {

/// One candidate on one core: a key pair and its hash.
void id_candidate(benchmark::State& state) {
  const NetworkKey network({"bench", "", 0});
  std::array<double, 256> spread{};
  std::uint64_t number = 0;
  for ([[maybe_unused]] auto turn : state) {
    const NodeId id =
        network.id_of(KeyPair(derive("warren seed", {encode(++number)})).public_key());
    ++spread[id.bytes()[0]];
  }
  // Uniform IDs give 255 on average, and rarely more than 310.
  const double expected = static_cast<double>(number) / 256;
  state.counters["chi_square"] =
      std::accumulate(spread.begin(), spread.end(), 0.0, [expected](double sum, double count) {
        return sum + (count - expected) * (count - expected) / expected;
      });
}
BENCHMARK(id_candidate);

/// A whole search, on all cores.
void id_generation(benchmark::State& state) {
  const Network network{"bench", "", static_cast<int>(state.range(0))};
  for ([[maybe_unused]] auto turn : state) benchmark::DoNotOptimize(Identity::generate(network));
}
BENCHMARK(id_generation)
    ->Arg(8)
    ->Arg(16)
    ->Iterations(20)
    ->UseRealTime()
    ->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace warren::detail
