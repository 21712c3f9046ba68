#include <warren/dht.pb.h>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

/// One host, whose packets pass to and from only the routers that `open` holds.
class PartialReach : public testing::TestWithParam<std::uint64_t> {
 protected:
  static constexpr std::size_t router_count = 40;

  PartialReach() { open.push_back(bed.router(0).host); }

  Member& add_walled(Site kind) {
    Member& added = bed.add_unjoined(bed.site(kind), bed.options());
    bed.world.set_filter([this, walled = added.host](sim::Host from, sim::Host to) {
      return (from != walled && to != walled) ||
             std::ranges::count(open, from == walled ? to : from) > 0;
    });
    bed.wait(added.node.join());
    return added;
  }

  Member& add_server() {
    Member& server = bed.add();
    bed.serve_echo(server);
    return server;
  }

  /// Before the nodes, whose last packets still meet the filter.
  std::vector<sim::Host> open;
  Testbed bed{router_count, GetParam()};
};

TEST_P(PartialReach, OneRouterLeadsToEveryPeerAndBack) {
  std::vector<Member*> peers = {&add_server(), &add_server(), &add_server(), &bed.router(7)};
  bed.serve_echo(bed.router(7));
  Member& walled = add_walled(GetParam() % 2 == 0 ? Site::port_restricted : Site::udp_blocked);
  bed.serve_echo(walled);
  const std::string text = noise(20'000);
  for (Member* peer : peers) {
    EXPECT_EQ(bed.echo(walled, peer->id(), text), text);
    EXPECT_EQ(bed.pair(walled, *peer).first.path().kind, Path::Kind::relayed);
  }
  // Longer than an unused detour lasts.
  bed.world.run_for(5min);
  EXPECT_EQ(bed.echo(bed.add(), walled.id()), "hello");
  EXPECT_EQ(bed.echo(walled, peers[0]->id()), "hello");
}

TEST_P(PartialReach, AStreamOutlivesTheRouterThatCarriesIt) {
  open.push_back(bed.router(1).host);
  Member& peer = add_server();
  Member& walled = add_walled(Site::port_restricted);
  auto [near, far] = bed.pair(walled, peer);
  const auto relayed = [this](std::size_t i) {
    return bed.router(i).core().runtime->monitor.bytes_relayed;
  };
  const std::array before = {relayed(0), relayed(1)};
  bed.write(near, noise(30'000));
  bed.read(far, 30'000);
  bed.kill(bed.router(relayed(0) - before[0] > relayed(1) - before[1] ? 0 : 1));
  bed.write(near, "after");
  EXPECT_EQ(bed.read(far, 5), "after");
}

TEST_P(PartialReach, APeerWhoseHomesAloneAreBlockedIsReached) {
  Member& peer = add_server();
  const std::vector<Contact> homes = peer.core().overlay_network().homes.contacts();
  for (std::size_t i = 2; i < router_count; ++i) {
    if (std::ranges::count(homes, bed.router(i).id(), &Contact::id) == 0)
      open.push_back(bed.router(i).host);
  }
  EXPECT_EQ(bed.echo(add_walled(Site::port_restricted), peer.id()), "hello");
}

TEST_P(PartialReach, APeerThatIsGoneIsStillNotFound) {
  Member& walled = add_walled(Site::port_restricted);
  const NodeId nobody = bed.add_unjoined({}, bed.options()).id();
  EXPECT_EQ(bed.finish(walled.node.connect(nobody, "echo")).error(), Error::peer_not_found);
}

INSTANTIATE_TEST_SUITE_P(Seeds, PartialReach, testing::Values(1, 2));

TEST(Detour, JoinsFamiliesThroughTheOneRouterThatHasBoth) {
  Testbed bed(40);
  sim::HostOptions where;
  where.ipv6 = true;
  Member& bridge = bed.add(where, bed.options());
  where.ipv4 = false;
  where.firewall = true;
  NodeOptions options = bed.options();
  options.bootstrap = {
      Endpoint{SimAccess::host(bridge.host).v6, bridge.core().rpc().mux().local().port}
          .to_string()};
  Member& only6 = bed.add(where, options);
  bed.serve_echo(only6);
  for (int i = 0; i < 6; ++i) {
    Member& only4 = bed.add();
    bed.serve_echo(only4);
    EXPECT_EQ(i % 2 == 0 ? bed.echo(only6, only4.id()) : bed.echo(only4, only6.id()), "hello") << i;
  }
}

TEST(Detour, IsNotNeededWhereTheOtherFamilyWorks) {
  Testbed bed(0);
  sim::HostOptions both;
  both.ipv6 = true;
  NodeOptions options = bed.options();
  options.max_relay_circuits = 0;
  for (int i = 0; i < 8; ++i) {
    bed.routers.push_back(&bed.add(both, options));
    options.bootstrap = bed.options().bootstrap;
  }
  bed.world.run_for(30s);
  const Endpoint entry{SimAccess::host(bed.router(0).host).v6,
                       bed.router(0).core().rpc().mux().local().port};
  options.bootstrap = {entry.to_string()};
  options.light = true;
  Member& caller = bed.add_unjoined(both, options);
  bed.fabric().tap = [&](SimHost& sender, SimPacket& packet) {
    return &sender != &SimAccess::host(caller.host) || !packet.to.address.is_v4();
  };
  for (Member* router : bed.routers) {
    bed.serve_echo(*router);
    EXPECT_EQ(bed.echo(caller, router->id()), "hello");
  }
  bed.fabric().tap = nullptr;
}

TEST(Detour, WithoutOneThePeerIsUnreachableAndTheErrorSaysWhy) {
  Testbed bed(0);
  NodeOptions closed = bed.options();
  closed.max_relay_circuits = 0;
  bed.routers.push_back(&bed.add({}, closed));
  while (bed.routers.size() < 20) bed.routers.push_back(&bed.add(Site::open));
  Member* peer = &bed.add();
  while (peer->core().overlay_network().homes.is_home(bed.router(0).id())) peer = &bed.add();
  Member& walled = bed.add_unjoined(bed.site(Site::port_restricted), bed.options());
  bed.world.set_filter([&](sim::Host from, sim::Host to) {
    return from != walled.host || to == bed.router(0).host;
  });
  const Job job = bed.finish(walled.node.connect(peer->id(), "echo"));
  EXPECT_EQ(job.error(), Error::peer_unreachable);
  EXPECT_NE(job.message().find("do not answer this node"), std::string::npos) << job.message();
  bed.world.set_filter({});
}

TEST(Detour, LeadsOnlyToARouterThatAnswersAtAPublicAddress) {
  Testbed bed(2);
  Member& client = bed.add();
  NodeOptions light = bed.options();
  light.light = true;
  Member& bystander = bed.add({}, light);
  const auto address_of = [](const Member& one) {
    return Endpoint{SimAccess::host(one.host).v4, one.core().rpc().mux().local().port};
  };
  const auto ask = [&](const Member& named, const Endpoint& address) {
    wire::Detour request;
    request.set_key(field_of(named.core().self.keys.public_key()));
    request.set_address(address.encode());
    request.set_channel(1);
    Call call(bed.router(0).core().self.keys.public_key(), {address_of(bed.router(0))},
              Method::detour, request.SerializeAsString());
    call.interval = 2s;
    return bed.wait(client.core().rpc().call(std::move(call))).error;
  };
  EXPECT_FALSE(ask(bed.router(1), address_of(bed.router(1))));
  EXPECT_EQ(ask(bed.router(1), address_of(bystander)), Error::peer_unreachable);
  EXPECT_EQ(ask(bystander, address_of(bystander)), Error::peer_unreachable);
  EXPECT_EQ(ask(client, address_of(client)), Error::refused);
}

}  // namespace
}  // namespace warren::test
