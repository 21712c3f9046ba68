#include <algorithm>

#include "lib/src/core/node_core.hpp"

namespace warren::detail {
namespace {

// Both are cast to their public twins, which end in the same values.
static_assert(static_cast<int>(Mapping::random) == static_cast<int>(Diagnosis::Mapping::random));
static_assert(static_cast<int>(Filtering::by_address_and_port) ==
              static_cast<int>(Diagnosis::Filtering::by_address_and_port));

Task<bool> answers_over_ipv6(NodeCore& core) {
  int attempts_left = 2;
  // The table has only the addresses that this node has used, and the homes have both.
  for (const Contact& router : core.homes.contacts()) {
    if (!core.mux.can_reach(router.v6)) continue;
    Call ping(router.key, {router.v6}, Method::ping);
    const Reply pong = co_await core.rpc.call(std::move(ping));
    if (pong || --attempts_left == 0) co_return static_cast<bool>(pong);
  }
  co_return false;
}

}  // namespace

Task<Diagnosis> diagnose(NodeCore& core) {
  core.require_overlay("testing the network");
  Membership& membership = core.membership;
  co_await membership.joined();
  PortMapper& mapper = membership.port_mapper();
  const Time limit = core.runtime->now() + 5s;
  while (!mapper.settled() && core.runtime->now() < limit) co_await mapper.changed().wait(limit);

  Diagnosis result;
  if (mapper.lease()) result.port_mapping = mapper.lease()->protocol;
  const std::vector<Address> own = core.mux.addresses();
  result.ipv6_address = std::ranges::any_of(
      own, [](const Address& a) { return !a.is_v4() && a.scope() == Scope::global; });
  const std::vector<Contact> homes = core.homes.contacts();
  if (homes.empty()) co_return result;

  result.tested = true;
  result.udp = !core.mux.tcp_mode();
  Endpoint observed = core.homes.observed_by(homes.front().id);
  if (result.udp) {
    co_await membership.check_reachability(homes);
    const Reachability::Verdict verdict = membership.verdict();
    if (verdict.observed) observed = verdict.observed;
    result.reachable = static_cast<bool>(verdict.open);
    result.filtering = static_cast<Diagnosis::Filtering>(verdict.filtering);
    const std::vector<Contact> observers = pick_observers(core.overlay, homes, 3);
    const Observation observation = co_await observe(core.overlay, observers, 2);
    // One observer cannot tell whether the port changes with the destination.
    if (observers.size() > 1) result.mapping = static_cast<Diagnosis::Mapping>(observation.mapping);
    result.ipv6_works = co_await answers_over_ipv6(core);
  }
  result.observed_address = observed.to_string();
  result.behind_nat =
      observed.address.scope() != Scope::loopback && std::ranges::count(own, observed.address) == 0;
  co_return result;
}

}  // namespace warren::detail
