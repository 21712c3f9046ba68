// The bootstrap word `public`.
#include "support/mainline.hpp"

namespace warren::test {
namespace {

class Public : public testing::Test {
 protected:
  Member& join(Site site) { return bed.add(bed.site(site), dht.options()); }
  /// A light node, which only calls.
  Member& caller(Site site) { return bed.add_unjoined(bed.site(site), light()); }
  NodeOptions light() const {
    NodeOptions options = dht.options();
    options.light = true;
    return options;
  }
  NodeId routers_hash() { return RouterDirectory::info_hash(NetworkKey(bed.options().network)); }
  void TearDown() override { EXPECT_LE(dht.peak_rate, 2 * MainlineClient::max_rate); }

  Testbed bed{0};
  SimMainline dht{bed, 60, {{SimMainline::Conduct::silent, 30}}};
};

class WithNoRouter : public Public, public testing::WithParamInterface<Site> {};

TEST_P(WithNoRouter, PairsConnectDirectlyOrAreToldThatItTakesARelay) {
  for (const Site other :
       {Site::open, Site::full_cone, Site::address_restricted, Site::port_restricted,
        Site::masquerade, Site::double_nat, Site::sequential, Site::symmetric}) {
    SCOPED_TRACE(bench::name_of(other));
    Member& bob = bed.add(bed.site(GetParam()), light());
    const std::multiset<Site> pair{GetParam(), other};
    const Duration start = bed.world.now();
    const Job ping = bed.finish(caller(other).node.ping(bob.id()));
    const bool hopeless = pair == std::multiset{Site::symmetric, Site::symmetric} ||
                          pair == std::multiset{Site::sequential, Site::symmetric};
    EXPECT_EQ(ping.error(), hopeless ? make_error_code(Error::no_direct_path) : std::error_code());
    EXPECT_LT(bed.world.now() - start, 25s);
    bed.kill(bob);
  }
}

INSTANTIATE_TEST_SUITE_P(Callee, WithNoRouter,
                         testing::Values(Site::open, Site::port_restricted, Site::masquerade,
                                         Site::double_nat, Site::symmetric));

TEST_F(Public, WaitingNodePollsLessAsTimePassesAndIsStillReached) {
  Member& bob = join(Site::port_restricted);
  bed.serve_echo(bob);
  const auto bytes_in = [&](Duration time) {
    const sim::Traffic before = bob.host.traffic();
    bed.world.run_for(time);
    return bob.host.traffic().bytes_sent + bob.host.traffic().bytes_received - before.bytes_sent -
           before.bytes_received;
  };
  const std::uint64_t first_hour = bytes_in(1h);
  const std::uint64_t second_hour = bytes_in(1h);
  EXPECT_LT(first_hour, 1'500'000U);
  EXPECT_LT(second_hour, std::min<std::uint64_t>(first_hour, 1'000'000));
  EXPECT_EQ(bed.echo(caller(Site::port_restricted), bob.id()), "hello");
}

TEST_F(Public, NodeWithAHomeLeavesMainlineAloneUntilItLosesIt) {
  Member& bob = join(Site::port_restricted);
  bed.serve_echo(bob);
  Member& router = join(Site::open);
  ASSERT_TRUE(bed.run_until([&] { return !bob.node.status().homes.empty(); }, 25s));
  bed.world.run_for(15s);
  std::size_t to_mainline = 0;
  bed.fabric().tap = [&](SimHost& sender, SimPacket& packet) {
    if (SimAccess::handle(sender) == bob.host && packet.to.port == 6881) ++to_mainline;
    return true;
  };
  bed.world.run_for(1h);
  bed.fabric().tap = nullptr;
  EXPECT_EQ(to_mainline, 0U);

  bed.kill(router);
  bed.world.run_for(3min);
  EXPECT_EQ(bed.echo(caller(Site::port_restricted), bob.id()), "hello");
}

TEST_F(Public, RouterThatHasJustComeRelaysForANodeThatHasWaitedLong) {
  Member& bob = bed.add(bed.site(Site::symmetric), light());
  bed.world.run_for(30min + 1s);
  Member& router = join(Site::open);
  const Path path = bed.wait(caller(Site::symmetric).node.ping(bob.id()));
  EXPECT_EQ(path.kind, Path::Kind::relayed);
  EXPECT_EQ(path.address, router.node.status().address);
}

TEST_F(Public, FirstRouterMayBeBehindAOneToOneNatButNotBehindAnotherKind) {
  Member& home_router = join(Site::port_restricted);
  Member& other = join(Site::port_restricted);
  bed.world.run_for(1min);
  EXPECT_EQ(home_router.node.status().address + other.node.status().address, "");

  Member& cloud = join(Site::full_cone);
  EXPECT_EQ(join(Site::symmetric).node.status().homes, std::vector{cloud.id()});
  EXPECT_NE(cloud.node.status().address, "");
}

TEST_F(Public, RoutersThatStartAtTheSameMomentEndAsOneOverlay) {
  std::vector<Member*> routers(12);
  for (Member*& router : routers) {
    router = &bed.add_unjoined({}, dht.options());
    bed.start(router->node.join());
  }
  bed.world.run_for(10s);
  for (const Member* router : routers)
    EXPECT_EQ(router->node.status().contacts, routers.size() - 1);
}

TEST_F(Public, OverlaysThatFormedApartMerge) {
  std::array<std::vector<Member*>, 2> sides;
  const auto side_of = [&](sim::Host host) {
    for (const int side : {0, 1}) {
      if (std::ranges::count(sides[side], host, &Member::host) > 0) return side + 1;
    }
    return 0;
  };
  bed.world.set_filter(
      [&](sim::Host from, sim::Host to) { return side_of(from) + side_of(to) != 3; });
  for (int i = 0; i < 6; ++i)
    bed.wait(sides[i % 2].emplace_back(&bed.add_unjoined({}, dht.options()))->node.join());
  bed.world.run_for(5s);
  ASSERT_EQ(sides[0][0]->node.status().contacts, 2U);
  bed.world.set_filter({});
  bed.world.run_for(1min);
  for (const auto& side : sides) {
    for (const Member* router : side) EXPECT_EQ(router->node.status().contacts, 5U);
  }
}

TEST_F(Public, DeadAndForgedAnnouncementsDelayNobodyForLong) {
  NodeOptions elsewhere = bed.options();
  elsewhere.network.secret = "another network";
  dht.announce(routers_hash(), parse_endpoint(bed.add({}, elsewhere).node.status().address));
  for (std::uint32_t i = 1; i <= 40; ++i) {
    dht.announce(routers_hash(), {Address::v4(0x63000000 + i), 4870});
    dht.announce(routers_hash(), {Address::v4(0x64000001), static_cast<std::uint16_t>(i)});
  }
  const Duration start = bed.world.now();
  Member& router = join(Site::open);
  EXPECT_EQ(join(Site::port_restricted).node.status().homes, std::vector{router.id()});
  EXPECT_LT(bed.world.now() - start, 6s);
}

TEST_F(Public, NetworksWithSecretsFormApart) {
  NodeOptions secret = dht.options();
  secret.network.secret = "ours";
  Member& open_router = join(Site::open);
  Member& secret_router = bed.add({}, secret);
  EXPECT_EQ(bed.add(bed.site(Site::symmetric), secret).node.status().homes,
            std::vector{secret_router.id()});
  EXPECT_EQ(join(Site::symmetric).node.status().homes, std::vector{open_router.id()});
}

TEST_F(Public, OfSeveralProcessesOfOneIdTheOneWithTheServiceAnswers) {
  NodeOptions options = light();
  options.identity = Identity::generate(options.network);
  Member& with = bed.add(bed.site(Site::port_restricted), options);
  bed.serve_echo(with);
  bed.world.run_for(30min);
  bed.add(bed.site(Site::port_restricted), options);
  EXPECT_EQ(bed.echo(caller(Site::port_restricted), with.id()), "hello");
  EXPECT_EQ(bed.finish(caller(Site::port_restricted).node.connect(with.id(), "none")).error(),
            Error::service_not_found);
}

TEST_F(Public, CallersAtTheSameMomentAllGetThrough) {
  Member& bob = bed.add(bed.site(Site::port_restricted), light());
  std::vector<Job> pings;
  pings.reserve(4);
  for (int i = 0; i < 4; ++i)
    pings.push_back(bed.start(caller(Site::port_restricted).node.ping(bob.id())));
  ASSERT_TRUE(bed.run_until([&] { return std::ranges::all_of(pings, &Job::ended); }, 1min));
  for (const Job& ping : pings) EXPECT_EQ(ping.error(), std::error_code());
}

TEST_F(Public, StreamSurvivesTheRebootOfANatWithNoRouter) {
  Member& bob = bed.add(bed.site(Site::port_restricted), light());
  Flow flow(bed, caller(Site::port_restricted), bob);
  bed.world.run_for(20s);
  bob.nat.value().reset();
  EXPECT_LT(flow.stall_from_now(), 15s);
  EXPECT_TRUE(flow.finish_intact());
}

TEST_F(Public, MissingPeerAndMissingDhtAreEachNamed) {
  Member& gone = bed.add(bed.site(Site::port_restricted), light());
  bed.kill(gone);
  for (const auto& [id, limit] : {std::pair(NodeId(), 5s), std::pair(gone.id(), 30s)}) {
    const Duration start = bed.world.now();
    EXPECT_EQ(bed.finish(caller(Site::port_restricted).node.ping(id)).error(),
              Error::peer_not_found);
    EXPECT_LT(bed.world.now() - start, limit);
  }
  const Job blocked = bed.finish(caller(Site::udp_blocked).node.ping(gone.id()));
  EXPECT_EQ(blocked.error(), Error::bootstrap_failed);
  EXPECT_NE(blocked.message().find("is UDP blocked?"), std::string::npos);
}

TEST_F(Public, JoiningOutlastsAShortOutageAtAnyMoment) {
  for (Duration start{}; start < 600ms; start += 40ms) {
    Member& bob = caller(Site::port_restricted);
    const Job join = bed.start(bob.node.join());
    bed.world.run_for(start);
    bob.host.link().down = true;
    bed.world.run_for(3s);
    bob.host.link().down = false;
    ASSERT_TRUE(bed.run_until([&] { return join.ended(); }, 1min));
    EXPECT_EQ(join.error(), std::error_code()) << start / 1ms;
    bed.kill(bob);
  }
}

TEST_F(Public, NodeThatStartedWithNoNetworkListensOnceThereIsOne) {
  Member& bob = bed.add_unjoined(bed.site(Site::port_restricted), light());
  bob.host.link().down = true;
  EXPECT_EQ(bed.finish(bob.node.join()).error(), Error::bootstrap_failed);
  bob.host.link().down = false;
  bed.world.run_for(40s);
  EXPECT_EQ(bed.finish(caller(Site::port_restricted).node.ping(bob.id())).error(),
            std::error_code());
}

TEST_F(Public, MainlineNodesAreRememberedAndItsRoutersOnlyByRunsThatAsk) {
  const Scratch scratch;
  Member& router = join(Site::open);
  NodeOptions options = light();
  options.state = scratch / "state";
  bed.wait(bed.add(bed.site(Site::port_restricted), options).node.close());

  NodeOptions unasked = options;
  unasked.bootstrap.clear();
  Member& later = bed.add({}, unasked);
  bed.world.run_for(1min);
  EXPECT_EQ(later.host.traffic().packets_sent, 0U);

  // With no UDP the remembered router is still reached, over TCP.
  EXPECT_EQ(bed.add(bed.site(Site::udp_blocked), options).node.status().homes,
            std::vector{router.id()});
  bed.kill(router);
  dht.nodes[0].conduct = dht.nodes[1].conduct = SimMainline::Conduct::silent;
  EXPECT_EQ(bed.finish(bed.add_unjoined({}, options).node.join()).error(), std::error_code());
  EXPECT_EQ(bed.finish(caller(Site::open).node.join()).error(), Error::bootstrap_failed);
}

TEST_F(Public, IsNeverUsedUnaskedOnLoopbackOrAmongFriends) {
  std::array<NodeOptions, 3> all{dht.options(), dht.options(), dht.options()};
  all[0].bootstrap.clear();
  all[1].listen = "127.0.0.1:0";
  all[2].friends_only = true;
  for (const NodeOptions& options : all) {
    Member& member = bed.add_unjoined({}, options);
    bed.finish(member.node.join());
    bed.finish(member.node.ping(NodeId()));
    EXPECT_EQ(member.host.traffic().packets_sent, 0U);
  }
  EXPECT_EQ(dht.queries, 0U);
}

TEST_F(Public, ClosingAtAnyMomentLeavesNothingRunning) {
  Member& bob = bed.add(bed.site(Site::port_restricted), light());
  for (Duration delay = 0ms; delay < 5s; delay += 170ms) {
    Member& alice = bed.add_unjoined(bed.site(Site::masquerade), dht.options());
    bed.start(alice.node.join());
    bed.start(alice.node.ping(bob.id()));
    bed.world.run_for(delay);
    bed.wait(alice.node.close());
    EXPECT_EQ(alice.core().runtime->timers().next(), never) << delay.count();
  }
}

}  // namespace
}  // namespace warren::test
