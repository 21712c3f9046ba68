// The numbers by which the parts of a subscription name its neighbours.
#pragma once

#include <bitset>

namespace warren::detail::gossip {

inline constexpr std::size_t max_neighbours = 16;

/// Below `max_neighbours`. A later neighbour gets the same number again.
using Slot = std::size_t;
using Slots = std::bitset<max_neighbours>;

}  // namespace warren::detail::gossip
