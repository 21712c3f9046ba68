#include "lib/src/node/diagnose.hpp"

#include <algorithm>

#include "nat/src/join/observers.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren::detail {
namespace {

// Both are cast to their public twins, which end in the same values.
static_assert(static_cast<int>(Mapping::random) == static_cast<int>(Diagnosis::Mapping::random));
static_assert(static_cast<int>(Filtering::by_address_and_port) ==
              static_cast<int>(Diagnosis::Filtering::by_address_and_port));

Task<bool> answers_over_ipv6(OverlayNetwork& network) {
  int attempts_left = 2;
  // The table has only the addresses that this node has used, and the homes have both.
  for (const Contact& router : network.homes.contacts()) {
    if (!network.rpc().mux().can_reach(router.v6)) continue;
    Call ping(router.key, {router.v6}, Method::ping);
    const Reply pong = co_await network.rpc().call(std::move(ping));
    if (pong || --attempts_left == 0) co_return static_cast<bool>(pong);
  }
  co_return false;
}

}  // namespace

Task<Diagnosis> diagnose(ServiceHost& host) {
  OverlayNetwork& network = host.overlay_network("testing the network");
  Membership& membership = network.membership;
  co_await membership.joined();
  PortMapper& mapper = membership.port_mapper();
  const Time limit = host.runtime->now() + 5s;
  while (!mapper.settled() && host.runtime->now() < limit) co_await mapper.changed().wait(limit);

  Diagnosis result;
  if (mapper.lease()) result.port_mapping = mapper.lease()->protocol;
  if (membership.public_address()) result.public_address = membership.public_address().to_string();
  const std::vector<Address> own = network.rpc().mux().addresses();
  result.ipv6_address = std::ranges::any_of(
      own, [](const Address& a) { return !a.is_v4() && a.scope() == Scope::global; });
  const std::vector<Contact> homes = network.homes.contacts();
  if (homes.empty()) co_return result;

  result.tested = true;
  result.udp = !network.rpc().mux().tcp_mode();
  Endpoint observed = network.homes.observed_by(homes.front().id);
  if (result.udp) {
    co_await membership.check_reachability(homes);
    const Reachability::Verdict verdict = membership.verdict();
    if (verdict.observed) observed = verdict.observed;
    result.reachable = static_cast<bool>(verdict.open);
    if (verdict.open) result.reachable_address = verdict.open.to_string();
    result.filtering = static_cast<Diagnosis::Filtering>(verdict.filtering);
    const std::vector<Observer> observers = router_observers(network.overlay, homes);
    const Observation observation = co_await observe(network.rpc().mux(), observers, 2);
    // One observer cannot tell whether the port changes with the destination.
    if (observers.size() > 1) result.mapping = static_cast<Diagnosis::Mapping>(observation.mapping);
    result.ipv6_works = co_await answers_over_ipv6(network);
  }
  result.observed_address = observed.to_string();
  result.behind_nat =
      observed.address.scope() != Scope::loopback && std::ranges::count(own, observed.address) == 0;
  co_return result;
}

}  // namespace warren::detail
