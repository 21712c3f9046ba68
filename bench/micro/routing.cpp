#include <algorithm>
#include <map>

#include <benchmark/benchmark.h>

#include "dht/src/routing/home_index.hpp"
#include "dht/src/routing/routing_table.hpp"

namespace warren::detail {
namespace {

// More than a branch predictor can learn.
constexpr std::size_t target_count = 4096;

std::vector<NodeId> random_ids(std::size_t count, std::uint8_t seed) {
  init_crypto();
  Random random(Key{seed});
  std::vector<NodeId> ids(count);
  for (NodeId& id : ids) id = NodeId(random.array<NodeId::Bytes>());
  return ids;
}

Endpoint host_number(std::size_t number) {
  return {Address::v4(0x14000001 + static_cast<std::uint32_t>(number << 8)), 1};
}

/// With no limit on its buckets, so that it holds as many as the benchmark's argument.
struct FilledTable {
  explicit FilledTable(const benchmark::State& state) : ids(random_ids(state.range(0), 1)) {
    std::vector<NodeId> sorted = ids;
    std::ranges::sort(sorted);
    for (const NodeId& id : sorted) table.answered({}, id, address_of(id), {});
  }

  static Endpoint address_of(const NodeId& id) {
    return host_number(load<std::uint32_t>(id.bytes().data() + 16) >> 11);
  }

  std::vector<NodeId> ids;
  RoutingTable table{random_ids(1, 2).front(), 0, SIZE_MAX};
};

/// Filling the largest takes seconds, and every benchmark starts several times.
FilledTable filled_table(const benchmark::State& state) {
  static std::map<std::int64_t, FilledTable> tables;
  return tables.try_emplace(state.range(0), state).first->second;
}

/// Calls `operation` with one of `ids` after another.
template <class Operation>
void over(benchmark::State& state, const std::vector<NodeId>& ids, Operation operation) {
  std::size_t at = 0;
  for ([[maybe_unused]] auto turn : state) {
    benchmark::DoNotOptimize(operation(ids[at]));
    if (++at == ids.size()) at = 0;
  }
}

void sizes(benchmark::internal::Benchmark* benchmark) {
  for (const int size : {100, 256, 1000, 10'000, 100'000}) benchmark->Arg(size);
}

void xor_distance(benchmark::State& state) {
  const std::vector<NodeId> ids = random_ids(state.range(0), 1);
  over(state, ids, [&](const NodeId& id) { return distance(ids[0], id); });
}
BENCHMARK(xor_distance)->Apply(sizes);

void compare_distances(benchmark::State& state) {
  const std::vector<NodeId> ids = random_ids(state.range(0), 1);
  over(state, ids, [&](const NodeId& id) { return closer(ids[0], ids[1], id); });
}
BENCHMARK(compare_distances)->Apply(sizes);

void bucket_index(benchmark::State& state) {
  const FilledTable filled = filled_table(state);
  over(state, filled.ids, [&](const NodeId& id) { return filled.table.bucket_of(id); });
}
BENCHMARK(bucket_index)->Apply(sizes);

void bucket_touch(benchmark::State& state) {
  FilledTable filled = filled_table(state);
  over(state, filled.ids, [&](const NodeId& id) {
    return filled.table.answered({}, id, FilledTable::address_of(id), Time(1s));
  });
}
BENCHMARK(bucket_touch)->Apply(sizes);

/// As a pair, so that the table keeps its size.
void bucket_evict_and_insert(benchmark::State& state) {
  FilledTable filled = filled_table(state);
  over(state, filled.ids, [&](const NodeId& id) {
    filled.table.remove(id);
    return filled.table.answered({}, id, FilledTable::address_of(id), {});
  });
}
BENCHMARK(bucket_evict_and_insert)->Apply(sizes);

void closest_20(benchmark::State& state) {
  const FilledTable filled = filled_table(state);
  std::array<std::uint32_t, 20> out{};
  over(state, random_ids(target_count, 3),
       [&](const NodeId& target) { return out[filled.table.closest(target, out) - 1]; });
}
BENCHMARK(closest_20)->Apply(sizes);

/// Each version for this processor, on 256 contacts.
void closest_20_version(benchmark::State& state) {
  const ClosestVersion version = closest_versions()[state.range(0)];
  state.SetLabel(version.name);
  std::vector<std::uint64_t> sorted;
  for (const NodeId& id : random_ids(256, 1)) sorted.push_back(prefix_of(id, 0));
  std::ranges::sort(sorted);
  std::array<std::uint32_t, 20> out{};
  over(state, random_ids(target_count, 3), [&](const NodeId& target) {
    return out[version.find(sorted, prefix_of(target, 0), out) - 1];
  });
}
BENCHMARK(closest_20_version)->DenseRange(0, static_cast<int>(closest_versions().size()) - 1);

/// The baseline: `std::partial_sort` with a bytewise XOR comparison.
void closest_20_by_partial_sort(benchmark::State& state) {
  const std::vector<NodeId> ids = random_ids(state.range(0), 1);
  std::vector<NodeId> copy;
  over(state, random_ids(target_count, 3), [&](const NodeId& target) {
    copy = ids;
    std::partial_sort(
        copy.begin(), copy.begin() + 20, copy.end(), [&target](const NodeId& a, const NodeId& b) {
          for (std::size_t i = 0; i < target.bytes().size(); ++i) {
            const int difference =
                (a.bytes()[i] ^ target.bytes()[i]) - (b.bytes()[i] ^ target.bytes()[i]);
            if (difference != 0) return difference < 0;
          }
          return false;
        });
    return copy[19];
  });
}
BENCHMARK(closest_20_by_partial_sort)->Apply(sizes);

struct FilledIndex {
  explicit FilledIndex(const benchmark::State& state) : ids(random_ids(state.range(0), 1)) {
    for (const NodeId& id : ids) attach(id);
  }

  bool attach(const NodeId& id) {
    return index.attach(id, {.instance = 1,
                             .route = {FilledTable::address_of(id)},
                             .channel = load<Channel>(id.bytes().data())});
  }

  std::vector<NodeId> ids;
  HomeIndex index;
};

void home_index_find(benchmark::State& state) {
  FilledIndex filled(state);
  over(state, filled.ids, [&](const NodeId& id) { return filled.index.instances(id).size(); });
}
BENCHMARK(home_index_find)->Apply(sizes);

void home_index_attach_again(benchmark::State& state) {
  FilledIndex filled(state);
  over(state, filled.ids, [&](const NodeId& id) { return filled.attach(id); });
}
BENCHMARK(home_index_attach_again)->Apply(sizes);

}  // namespace
}  // namespace warren::detail
