// Routers that start in any order, that close, and that come and go.
#include <numeric>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

/// A host whose address is known before its node starts.
struct Machine {
  explicit Machine(Testbed& bed) : host(bed.world.add_host({})), options(bed.options()) {
    options.listen = "[::]:4870";
    const Node scout = host.make_node(options);
    address = NodeAccess::core(scout)->rpc().mux().addresses().front().to_string() + ":4870";
  }

  void start(Testbed& bed) {
    node.emplace(host.make_node(options));
    bed.start(node->join());
  }

  sim::Host host;
  NodeOptions options;
  std::string address;
  std::optional<Node> node;
};

std::vector<Machine> make_machines(Testbed& bed, std::size_t count) {
  std::vector<Machine> machines;
  machines.reserve(count);
  while (machines.size() < count) machines.emplace_back(bed);
  return machines;
}

bool all_know_all(const std::vector<Machine>& machines) {
  return std::ranges::all_of(machines, [&](const Machine& machine) {
    const Status status = machine.node->status();
    return status.joined && status.address == machine.address &&
           status.contacts == machines.size() - 1;
  });
}

NodeOptions client_of(const Testbed& bed, const std::string& bootstrap) {
  NodeOptions options = bed.options();
  options.bootstrap = {bootstrap};
  options.light = true;
  return options;
}

/// For each router, those that it names.
using Naming = std::vector<std::vector<std::size_t>>;

class AnyOrder : public testing::TestWithParam<Naming> {};

TEST_P(AnyOrder, RoutersAreOneOverlayTenSecondsAfterTheLastStarts) {
  const Naming& naming = GetParam();
  std::uint64_t seed = 0;
  for (const Duration gap : std::array<Duration, 6>{0ms, 500ms, 1500ms, 4s, 7s, 45s}) {
    SCOPED_TRACE(gap / 1ms);
    Testbed bed(0, ++seed);
    std::vector<Machine> machines = make_machines(bed, naming.size());
    std::vector<std::size_t> order(naming.size());
    std::iota(order.begin(), order.end(), 0);
    NodeAccess::core(machines[0].host.make_node(bed.options()))->runtime->random().shuffle(order);
    // The one that the others depend on comes last, in every other run.
    if (seed % 2 == 0) std::iter_swap(std::ranges::find(order, 0), order.end() - 1);
    for (const std::size_t index : order) {
      bed.world.run_for(gap);
      for (const std::size_t named : naming[index])
        machines[index].options.bootstrap.push_back(machines[named].address);
      machines[index].start(bed);
    }
    EXPECT_TRUE(bed.run_until([&] { return all_know_all(machines); }, 10s));
  }
}

INSTANTIATE_TEST_SUITE_P(Startup, AnyOrder,
                         testing::Values(Naming{{1}, {0}}, Naming{{0, 1, 2}, {0, 1, 2}, {0, 1, 2}},
                                         Naming{{1}, {2}, {3}, {4}, {5}, {0}},
                                         Naming{{}, {0}, {1}, {2}, {3}, {4}},
                                         Naming{{1, 4}, {2}, {3}, {1}, {5}, {6}, {4}}));

TEST(Startup, RouterWhoseBootstrapStaysDownServesThoseWhoNameIt) {
  Testbed bed(0);
  std::vector<Machine> machines = make_machines(bed, 2);
  machines[0].options.bootstrap = {machines[1].address};
  machines[0].start(bed);
  bed.world.run_for(1min);
  const NodeOptions options = client_of(bed, machines[0].address);
  Member& alice = bed.add(bed.site(Site::port_restricted), options);
  Member& bob = bed.add(bed.site(Site::port_restricted), options);
  bed.serve_echo(bob);
  EXPECT_EQ(bed.echo(alice, bob.id()), "hello");
}

TEST(Startup, ClientsAreBackThreeSecondsAfterTheOnlyRouter) {
  for (const Site site : {Site::port_restricted, Site::udp_blocked}) {
    Testbed bed(0);
    Machine router(bed);
    router.start(bed);
    Member& bob = bed.add(bed.site(site), client_of(bed, router.address));
    for (const Duration down : std::array<Duration, 6>{0s, 900ms, 2s, 4s, 31s, 200s}) {
      SCOPED_TRACE(bench::name_of(site) + std::string(" ") + std::to_string(down / 1ms));
      bed.world.run_for(7s);
      bed.wait(router.node->close());
      bed.world.run_for(down);
      router.start(bed);
      EXPECT_TRUE(bed.run_until([&] { return router.node->status().attached == 1; }, 3s));
    }
    EXPECT_EQ(bob.core().rpc().mux().tcp_mode(), site == Site::udp_blocked);
  }
}

TEST(Startup, NodeJoinsThreeSecondsAfterItsUplinkReturns) {
  Testbed bed(3);
  for (const Duration down : std::array<Duration, 4>{3s, 20s, 47s, 10min}) {
    Member& bob = bed.add_unjoined(bed.site(Site::port_restricted), bed.options());
    bob.host.link().down = true;
    bed.start(bob.node.join());
    bed.world.run_for(down);
    bob.host.link().down = false;
    EXPECT_TRUE(bed.run_until([&] { return bob.node.status().joined; }, 3s)) << down / 1s;
  }
}

TEST(Startup, NodeStaysReachableWhileItsHomesAreKilledOneAfterAnother) {
  Testbed bed(14);
  NodeOptions options = bed.options();
  options.light = true;
  Member& bob = bed.add({}, options);
  Random& random = bob.core().runtime->random();
  // A loss that it outlives is its only warning.
  Member& first = bed.member(bob.node.status().homes.front());
  if (&first != bed.routers[0] && &first != bed.routers[1]) bed.kill(first);
  bed.world.run_for(2min);
  for (int round = 0; round < 60; ++round) {
    Member*& victim = bed.routers[2 + random.below(12)];
    bed.kill(*victim);
    victim = &bed.add(Site::open);
    Member& caller = bed.add_unjoined({}, options);
    EXPECT_EQ(bed.finish(caller.node.ping(bob.id())).error(), std::error_code()) << round;
    bed.wait(caller.node.close());
  }
}

TEST(Startup, BootstrapThatTakesNobodyInSaysWhy) {
  Testbed bed(0);
  const auto trouble = [&bed](const Machine& bootstrap, const NodeOptions& own) {
    NodeOptions options = own;
    options.bootstrap = {bootstrap.address};
    options.light = true;
    return bed.finish(bed.add_unjoined({}, options).node.ping(NodeId())).message();
  };
  Machine starting(bed);
  starting.node.emplace(starting.host.make_node(starting.options));
  EXPECT_NE(trouble(starting, bed.options()).find("still starting"), std::string::npos);

  Machine light(bed);
  light.options.light = true;
  light.start(bed);
  EXPECT_NE(trouble(light, bed.options()).find("is a light node"), std::string::npos);

  Machine strict(bed);
  strict.options.network.difficulty = 10;
  strict.start(bed);
  EXPECT_NE(trouble(strict, bed.options()).find("difficulty higher"), std::string::npos);
}

TEST(PublicAddress, IsNotBelievedBehindANatThatOnlyLetsTheHelperIn) {
  Testbed bed;
  NodeOptions options = bed.options();
  options.listen = "[::]:4870";
  const sim::HostOptions site = bed.site(Site::address_restricted);
  Member& scout = bed.add(site, options);
  options.public_address = bed.wait(scout.node.diagnose()).observed_address;
  bed.wait(scout.node.close());
  bed.world.run_for(2min);
  EXPECT_EQ(bed.add(site, options).node.status().address, "");
  options.public_address = "20.9.9.9:4870";
  EXPECT_EQ(bed.add(bed.site(Site::port_restricted), options).node.status().address, "");
}

TEST(PublicAddress, PublicRouterSendsNoProbeToAPrivateOne) {
  Testbed bed;
  NodeOptions options = bed.options();
  options.public_address = "10.9.9.9:4870";
  const Endpoint claimed = parse_endpoint(options.public_address);
  std::size_t probes = 0;
  bed.fabric().tap = [&](SimHost&, SimPacket& packet) {
    probes += packet.to == claimed ? 1 : 0;
    return true;
  };
  const std::string address = bed.add({}, options).node.status().address;
  bed.world.run_for(5s);
  bed.fabric().tap = nullptr;
  EXPECT_EQ(probes, 0U);
  EXPECT_NE(address, "");
  EXPECT_NE(address, options.public_address);
}

}  // namespace
}  // namespace warren::test
