#include <warren/nat.pb.h>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

constexpr std::array all_kinds = {
    Site::open,       Site::full_cone,  Site::address_restricted, Site::port_restricted,
    Site::masquerade, Site::double_nat, Site::sequential,         Site::symmetric,
    Site::udp_blocked};

bool can_be_direct(Site from, Site to) {
  const auto is_open = [](Site kind) { return kind == Site::open; };
  if (from == Site::udp_blocked) return is_open(to);
  if (to == Site::udp_blocked) return false;
  const auto [easier, harder] = std::minmax(from, to);
  return harder != Site::symmetric || easier < Site::sequential;
}

class FromEachKind : public testing::TestWithParam<Site> {};

TEST_P(FromEachKind, EveryKindConnectsAndIsDirectWherePossible) {
  for (const Site to : all_kinds) {
    SCOPED_TRACE(name_of(to));
    Testbed bed;
    Member& alice = bed.add(GetParam());
    Member& bob = bed.add(to);
    const Duration start = bed.world.now();
    Stream near;
    Stream far;
    std::tie(near, far) = bed.pair(alice, bob);
    bed.write(far, "x");
    EXPECT_EQ(bed.read(near, 1), "x");
    EXPECT_LE(bed.world.now() - start, 1s);
    const auto both_direct = [&] {
      return near.path().kind == Path::Kind::direct && far.path().kind == Path::Kind::direct;
    };
    if (can_be_direct(GetParam(), to)) {
      EXPECT_TRUE(bed.run_until(both_direct, 15s));
    }
    bed.world.run_for(1min);
    bed.write(near, "y");
    EXPECT_EQ(bed.read(far, 1), "y");
    EXPECT_TRUE(both_direct() || !can_be_direct(GetParam(), to));
  }
}

TEST_P(FromEachKind, DiagnosisNamesTheKind) {
  using Filtering = Diagnosis::Filtering;
  using Mapping = Diagnosis::Mapping;
  const Site kind = GetParam();
  Testbed bed;
  Member& alice = bed.add(kind);
  const bool reachable = kind == Site::open || kind == Site::full_cone;
  EXPECT_EQ(alice.node.status().address.empty(), !reachable);
  const Diagnosis found = bed.wait(alice.node.diagnose());
  EXPECT_EQ(found.reachable, reachable);
  EXPECT_EQ(found.behind_nat, kind != Site::open);
  EXPECT_EQ(found.udp, kind != Site::udp_blocked);
  if (!found.udp) return;
  EXPECT_EQ(found.mapping, kind == Site::symmetric    ? Mapping::random
                           : kind == Site::sequential ? Mapping::sequential
                                                      : Mapping::stable);
  EXPECT_EQ(found.filtering, reachable                          ? Filtering::none
                             : kind == Site::address_restricted ? Filtering::by_address
                                                                : Filtering::by_address_and_port);
}

INSTANTIATE_TEST_SUITE_P(Matrix, FromEachKind, testing::ValuesIn(all_kinds),
                         [](const auto& one) { return name_of(one.param); });

TEST(Punching, OpensTwoPlainLinuxNatsAtAnyDepth) {
  sim::NatOptions plain;
  plain.tracks_unasked = true;
  for (int near_depth = 1; near_depth <= 5; ++near_depth) {
    for (int far_depth = 1; far_depth <= 5; far_depth += 2) {
      Testbed bed(3);
      const auto nested = [&](int depth) -> Member& {
        sim::HostOptions site;
        for (int level = 0; level < depth; ++level)
          site.behind = bed.world.add_nat(plain, site.behind);
        return bed.add(site, bed.options());
      };
      Member& alice = nested(near_depth);
      EXPECT_TRUE(Flow(bed, alice, nested(far_depth)).becomes_direct(15s))
          << near_depth << " and " << far_depth;
    }
  }
}

TEST(Punching, TwoHostsBehindOneNatUseTheLan) {
  for (const bool multicast : {true, false}) {
    for (const bool hairpinning : {true, false}) {
      Testbed bed;
      sim::NatOptions nat;
      nat.hairpinning = hairpinning;
      sim::HostOptions site;
      site.behind = bed.world.add_nat(nat);
      NodeOptions options = bed.options();
      options.lan_discovery = multicast;
      Member& alice = bed.add(site, options);
      const auto streams = bed.pair(alice, bed.add(site, options));
      bed.world.run_for(3s);
      EXPECT_TRUE(streams.first.path().address.starts_with("10.")) << streams.first.path().address;
    }
  }
}

TEST(Punching, BlockedLanDelaysNothing) {
  Testbed bed;
  const sim::HostOptions site = bed.site(Site::port_restricted);
  Member& alice = bed.add(site, bed.options());
  Member& bob = bed.add(site, bed.options());
  Member& elsewhere = bed.add();
  bed.world.set_filter([&](sim::Host from, sim::Host to) {
    return !(from == alice.host && to == bob.host) && !(from == bob.host && to == alice.host);
  });
  const auto time_to = [&](Member& target) {
    const Duration start = bed.world.now();
    bed.pair(alice, target);
    return bed.world.now() - start;
  };
  EXPECT_LE(time_to(bob), time_to(elsewhere));
}

TEST(Punching, PeerCannotAimProbesAtPrivateOrForeignAddresses) {
  Testbed bed;
  NodeOptions options = bed.options();
  options.lan_discovery = false;
  Member& alice = bed.add(bed.site(Site::port_restricted), options);
  Member& mallory = bed.add(Site::symmetric);
  sim::HostOptions neighbour_site;
  neighbour_site.behind = alice.nat;
  const std::array victims = {bed.world.add_host(neighbour_site), bed.world.add_host()};
  int lies = 0;
  mallory.core().signaling().serve(
      Subject::punch, [&](const IncomingSignal& arrival, std::string_view) {
        const sim::Host victim = victims[++lies % 2];
        const std::string address = Endpoint{SimAccess::host(victim).v4, 80}.encode();
        wire::Side side;
        side.set_mapping(lies % 4 < 2 ? wire::Side::STABLE : wire::Side::RANDOM);
        side.set_may_search(true);
        side.add_mappings(address);
        side.add_addresses(address);
        mallory.core().signaling().answer(arrival, side.SerializeAsString());
      });
  const auto streams = bed.pair(alice, mallory);
  bed.world.run_for(30s);
  EXPECT_GE(lies, 4);
  for (const sim::Host& victim : victims) EXPECT_EQ(victim.traffic().packets_received, 0);
}

TEST(Lan, TwoMachinesNeedNoBootstrap) {
  Testbed bed(0);
  const sim::HostOptions site = bed.site(Site::port_restricted);
  Member& alice = bed.add(site, bed.options());
  Member& bob = bed.add(site, bed.options());
  bed.serve_echo(bob);
  EXPECT_EQ(bed.echo(alice, bob.id()), "hello");
}

class DualStack : public testing::Test {
 protected:
  DualStack() {
    sim::HostOptions site;
    site.ipv6 = true;
    while (bed.routers.size() < 6) {
      // The closest homes of most IDs then have IPv4 alone.
      site.ipv6 = bed.routers.size() < 2;
      bed.routers.push_back(&bed.add(site, bed.options()));
    }
    bed.world.run_for(5s);
  }

  Member& add_ipv6_only() {
    sim::HostOptions site;
    site.ipv4 = false;
    site.ipv6 = site.firewall = true;
    NodeOptions options = bed.options();
    const Member& founder = bed.router(0);
    options.bootstrap = {
        Endpoint{SimAccess::host(founder.host).v6, founder.core().rpc().mux().local().port}
            .to_string()};
    return bed.add(site, options);
  }

  Testbed bed{0};
};

TEST_F(DualStack, FirewalledIpv6HostsPunch) {
  Member& alice = add_ipv6_only();
  Flow flow(bed, alice, add_ipv6_only());
  EXPECT_TRUE(flow.becomes_direct(5s));
  EXPECT_TRUE(flow.finish_intact());
}

TEST_F(DualStack, Ipv6GoesAroundTwoSymmetricNats) {
  const auto add = [&]() -> Member& {
    sim::HostOptions site = bed.site(Site::symmetric);
    site.ipv6 = site.firewall = true;
    return bed.add(site, bed.options());
  };
  Member& alice = add();
  Flow flow(bed, alice, add());
  EXPECT_TRUE(flow.becomes_direct(5s));
  EXPECT_TRUE(flow.path().address.starts_with('['));
}

TEST_F(DualStack, HostsWithNoFamilyInCommonAreRelayedBothWays) {
  for (int pair = 0; pair < 5; ++pair) {
    Member& old_style = bed.add();
    Member& new_style = add_ipv6_only();
    Member& other_new_style = add_ipv6_only();
    bed.serve_echo(old_style);
    bed.serve_echo(new_style);
    EXPECT_EQ(bed.echo(old_style, new_style.id()), "hello");
    EXPECT_EQ(bed.echo(other_new_style, old_style.id()), "hello");
  }
}

}  // namespace
}  // namespace warren::test
