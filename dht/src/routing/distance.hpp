// Kademlia's XOR metric.
#pragma once

#include <bit>

#include <warren/node_id.hpp>

#include "crypto/src/bytes.hpp"

namespace warren::detail {

inline constexpr int id_bits = 160;

/// A 160-bit number, the most significant word first.
struct Distance {
  std::uint64_t high = 0;
  std::uint64_t middle = 0;
  std::uint32_t low = 0;

  friend bool operator==(const Distance&, const Distance&) = default;
  friend auto operator<=>(const Distance&, const Distance&) = default;
};

inline Distance distance(const NodeId& a, const NodeId& b) {
  const std::uint8_t* x = a.bytes().data();
  const std::uint8_t* y = b.bytes().data();
  return {__builtin_bswap64(load<std::uint64_t>(x) ^ load<std::uint64_t>(y)),
          __builtin_bswap64(load<std::uint64_t>(x + 8) ^ load<std::uint64_t>(y + 8)),
          __builtin_bswap32(load<std::uint32_t>(x + 16) ^ load<std::uint32_t>(y + 16))};
}

inline bool closer(const NodeId& target, const NodeId& a, const NodeId& b) {
  return distance(target, a) < distance(target, b);
}

inline int shared_bits(const NodeId& a, const NodeId& b) {
  const Distance apart = distance(a, b);
  if (apart.high != 0) return std::countl_zero(apart.high);
  if (apart.middle != 0) return 64 + std::countl_zero(apart.middle);
  return 128 + std::countl_zero(apart.low);
}

/// The 64 bits that follow the `difficulty` zeros with which every ID begins.
inline std::uint64_t prefix_of(const Distance& value, int difficulty) {
  return value.high << difficulty | (value.middle >> 1) >> (63 - difficulty);
}

inline std::uint64_t prefix_of(const NodeId& id, int difficulty) {
  return prefix_of(distance(id, {}), difficulty);
}

/// The distance as a share of the ID space: about the share of all nodes that are closer.
inline double share_of(const Distance& value, int difficulty) {
  return static_cast<double>(prefix_of(value, difficulty)) * 0x1p-64;
}

/// `lower_bound` with no branch to mispredict: IDs are random.
inline std::size_t count_below(std::span<const std::uint64_t> sorted, std::uint64_t value) {
  if (sorted.empty()) return 0;
  std::size_t first = 0;
  for (std::size_t size = sorted.size(); size > 1; size -= size / 2) {
    first += sorted[first + size / 2 - 1] < value ? size / 2 : 0;
  }
  return first + (sorted[first] < value ? 1 : 0);
}

struct ClosestVersion {
  const char* name;
  /// Writes the positions in `sorted` of the values closest to `target` by XOR, the closest first,
  /// and returns how many. The values must be distinct. Allocates nothing.
  std::size_t (*find)(std::span<const std::uint64_t> sorted, std::uint64_t target,
                      std::span<std::uint32_t> out);
};

/// Those that this processor can run, the fastest last.
std::span<const ClosestVersion> closest_versions();

}  // namespace warren::detail
