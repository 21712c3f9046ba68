#pragma once

#include <warren/sim.hpp>

namespace warren::bench {

/// The kinds of network that a host may be on.
enum class Site : std::uint8_t {
  open,
  full_cone,
  address_restricted,
  port_restricted,
  masquerade,
  double_nat,
  sequential,
  symmetric,
  udp_blocked,
};

const char* name_of(Site site);
/// Adds the NATs that it takes.
sim::HostOptions make_site(sim::World& world, Site site);

}  // namespace warren::bench
