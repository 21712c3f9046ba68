// Measures how long the NAT keeps an idle mapping.
#pragma once

#include "nat/src/home/keepalive.hpp"
#include "nat/src/join/reachability.hpp"

namespace warren::detail {

/// Finds how long this network keeps an idle mapping, on a port of its own so that no home is ever
/// cut off by the trial. Calls `adopt` with each interval that has proven safe.
Task<> measure_keepalive_interval(Overlay& overlay, Reachability& reachability,
                                  std::function<void(std::chrono::seconds)> adopt);

}  // namespace warren::detail
