// Measures how long the NAT keeps an idle mapping.
#pragma once

#include "nat/src/join/reachability.hpp"

namespace warren::detail {

/// Keepalives at this interval hold a mapping that lasts 30 s, the shortest that is common.
inline constexpr std::chrono::seconds base_keepalive_interval = 25s;
/// Beyond this, a dead home would go unnoticed for too long.
inline constexpr std::chrono::seconds max_keepalive_interval = 100s;

/// Finds how long this network keeps an idle mapping, on a port of its own so that no home is ever
/// cut off by the trial. Calls `adopt` with each interval that has proven safe.
Task<> measure_keepalive_interval(Overlay& overlay, Reachability& reachability,
                                  std::function<void(std::chrono::seconds)> adopt);

}  // namespace warren::detail
