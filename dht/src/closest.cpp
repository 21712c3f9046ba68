#include <algorithm>
#include <utility>

#include <warren/dht/distance.hpp>

namespace warren::detail {

// A sorted array is a binary trie laid flat: visiting the target's side of each fork first yields
// the values in the order of their distance.
std::size_t closest_prefixes(std::span<const std::uint64_t> sorted, std::uint64_t target,
                             std::span<std::uint32_t> out) {
  if (sorted.empty()) return 0;
  std::array<std::pair<std::uint32_t, std::uint32_t>, 65> later;
  std::size_t depth = 0;
  later[depth++] = {0, static_cast<std::uint32_t>(sorted.size())};
  std::size_t count = 0;
  while (depth > 0 && count < out.size()) {
    auto [first, last] = later[--depth];
    while (last - first > 1) {
      const std::uint64_t bit = std::bit_floor(sorted[first] ^ sorted[last - 1]);
      const auto fork = static_cast<std::uint32_t>(
          std::partition_point(sorted.begin() + first, sorted.begin() + last,
                               [bit](std::uint64_t value) { return (value & bit) == 0; }) -
          sorted.begin());
      if ((target & bit) != 0) {
        later[depth++] = {std::exchange(first, fork), fork};
      } else {
        later[depth++] = {fork, std::exchange(last, fork)};
      }
    }
    out[count++] = first;
  }
  return count;
}

}  // namespace warren::detail
