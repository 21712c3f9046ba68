#include "sim/sites.hpp"

namespace warren::bench {

const char* name_of(Site site) {
  constexpr std::array names = {"open",       "full_cone",  "address_restricted", "port_restricted",
                                "masquerade", "double_nat", "sequential",         "symmetric",
                                "udp_blocked"};
  return names.at(static_cast<std::size_t>(site));
}

sim::HostOptions make_site(sim::World& world, Site site) {
  sim::HostOptions host;
  if (site == Site::open) return host;
  sim::NatOptions nat = site == Site::symmetric || site == Site::sequential
                            ? sim::NatOptions::symmetric()
                            : sim::NatOptions();
  if (site == Site::full_cone) nat = sim::NatOptions::full_cone();
  if (site == Site::address_restricted) nat.filtering = sim::NatOptions::Depends::on_address;
  if (site == Site::sequential) nat.ports = sim::NatOptions::Ports::sequential;
  nat.tracks_unasked = site == Site::masquerade;
  host.link.udp_blocked = site == Site::udp_blocked;
  host.behind = world.add_nat(nat);
  if (site == Site::double_nat) host.behind = world.add_nat(nat, host.behind);
  return host;
}

}  // namespace warren::bench
