#include "support/testbed.hpp"

namespace warren::test {
namespace {

/// A transfer in progress, once punched and once relayed.
class DuringATransfer : public testing::TestWithParam<Site> {
 protected:
  DuringATransfer() { bed.world.run_for(6s); }

  void expect_quick_recovery() {
    EXPECT_LE(flow.stall_from_now(), 5s);
    EXPECT_TRUE(flow.finish_intact());
  }

  Testbed bed;
  Member& alice = bed.add(GetParam());
  Member& bob = bed.add(GetParam());
  Flow flow{bed, alice, bob};
};

TEST_P(DuringATransfer, CallerChangesItsAddress) {
  alice.host.move(bed.site(GetParam()).behind);
  expect_quick_recovery();
}

TEST_P(DuringATransfer, CalleeChangesItsAddress) {
  bob.host.move(bed.site(GetParam()).behind);
  expect_quick_recovery();
}

TEST_P(DuringATransfer, CallersNatForgetsItsMappings) {
  alice.nat.value().reset();
  expect_quick_recovery();
}

TEST_P(DuringATransfer, CalleesNatForgetsItsMappings) {
  bob.nat.value().reset();
  expect_quick_recovery();
}

TEST_P(DuringATransfer, BothEndsMoveAtOnce) {
  alice.host.move(bed.site(GetParam()).behind);
  bob.host.move(bed.site(GetParam()).behind);
  expect_quick_recovery();
}

TEST_P(DuringATransfer, EitherEndIsCutOffForTwentySeconds) {
  for (Member* end : {&alice, &bob}) {
    end->host.link().down = true;
    bed.world.run_for(20s);
    end->host.link().down = false;
    EXPECT_LE(flow.stall_from_now(), 5s);
  }
  EXPECT_TRUE(flow.finish_intact());
}

TEST_P(DuringATransfer, LargePacketsStartToVanish) {
  for (const std::size_t mtu : {1400, 1280, 1000, 576}) {
    bob.host.link().mtu = mtu;
    EXPECT_LE(flow.stall_from_now(), 5s) << mtu;
  }
  bob.host.link().mtu = 1500;
  const Link& link = alice.core().connections().all().at(0)->link();
  EXPECT_TRUE(bed.run_until(
      [&] { return link.payload_size() == max_datagram_size - channel_header_size; }, 40s));
  EXPECT_TRUE(flow.finish_intact());
}

TEST_P(DuringATransfer, PacketsAreLostReorderedAndDuplicated) {
  sim::Link& link = alice.host.link();
  link.loss = link.duplication = 0.05;
  link.jitter = 10ms;
  for (int megabyte = 0; megabyte < 3; ++megabyte) EXPECT_LE(flow.stall_from_now(), 5s);
  EXPECT_TRUE(flow.finish_intact());
}

TEST_P(DuringATransfer, UdpIsBlockedAndLaterWorksAgain) {
  for (Member* end : {&alice, &bob}) {
    end->host.link().udp_blocked = true;
    EXPECT_LE(flow.stall_from_now(), 5s);
    EXPECT_TRUE(end->core().rpc().mux().tcp_mode());
    end->host.link().udp_blocked = false;
    EXPECT_TRUE(bed.run_until(
        [&] { return !end->core().rpc().mux().tcp_mode() && !flow.path().tcp; }, 30s));
    EXPECT_TRUE(GetParam() == Site::symmetric || flow.becomes_direct(1min));
    EXPECT_LE(flow.stall_from_now(), 5s);
  }
  EXPECT_TRUE(flow.finish_intact());
}

INSTANTIATE_TEST_SUITE_P(Faults, DuringATransfer,
                         testing::Values(Site::port_restricted, Site::symmetric),
                         [](const auto& one) { return name_of(one.param); });

class Relayed : public testing::Test {
 protected:
  Testbed bed;
  Member& alice = bed.add(Site::symmetric);
  Member& bob = bed.add(Site::symmetric);
};

TEST_F(Relayed, TransferOutlivesOneRelayAfterAnother) {
  Flow flow(bed, alice, bob);
  for (int killed = 0; killed < 4; ++killed) {
    bed.world.run_for(2s);
    bed.kill(bed.relay_of(flow.path()));
    EXPECT_LE(flow.stall_from_now(), 5s) << killed;
  }
  EXPECT_TRUE(flow.finish_intact());
}

TEST_F(Relayed, RelaysThatAnswerButDropEverythingArePassedOver) {
  std::set<Address> black_holes;
  const Mask mask(alice.core().self.network.key());
  bed.fabric().tap = [&](SimHost&, SimPacket& packet) {
    if (!black_holes.contains(packet.from.address)) return true;
    Bytes unmasked = packet.bytes;
    return mask.remove(unmasked) && kind_of(unmasked) >= detail::Kind::keepalive;
  };
  black_holes.insert(SimAccess::host(bed.member(bob.node.status().homes[0]).host).v4);
  Flow flow(bed, alice, bob);
  bed.world.run_for(5s);
  black_holes.insert(parse_endpoint(flow.path().address).address);
  EXPECT_EQ(black_holes.size(), 2);
  EXPECT_LE(flow.stall_from_now(), 5s);
  EXPECT_TRUE(flow.finish_intact());
  bed.fabric().tap = nullptr;
}

TEST(FullRelays, AreLeftForOneWithRoom) {
  Testbed bed(0);
  NodeOptions options = bed.options();
  options.max_relay_circuits = 0;
  while (bed.routers.size() < 7) {
    options.bootstrap = bed.options().bootstrap;
    if (bed.routers.size() == 6) options.max_relay_circuits = 100;
    bed.routers.push_back(&bed.add({}, options));
  }
  Member& alice = bed.add(Site::symmetric);
  for (int i = 0; i < 6; ++i) {
    Member& bob = bed.add(Site::symmetric);
    Flow flow(bed, alice, bob);
    EXPECT_EQ(flow.path().address, bed.router(6).node.status().address);
    EXPECT_TRUE(flow.finish_intact());
  }
}

TEST(FullRelays, ThatFilledUpAfterTheyWereChosenAreLeftToo) {
  Testbed bed(8);
  Member& alice = bed.add(Site::symmetric);
  Member& bob = bed.add(Site::symmetric);
  const std::vector<NodeId> homes = bob.node.status().homes;
  bed.world.run_for(10s);
  Random random(Key{});
  for (const NodeId& home : homes) {
    Relay& relay = bed.member(home).core().overlay_network().home_service.value().relay();
    while (!relay.full()) {
      const Relay::End end{NodeId(random.array<NodeId::Bytes>()), {}, 1};
      relay.propose(end, end, 1);
    }
  }
  Flow flow(bed, alice, bob);
  EXPECT_EQ(std::ranges::count(homes, bed.relay_of(flow.path()).id()), 0);
  EXPECT_TRUE(flow.finish_intact());
}

TEST(DirectPath, FallsBackToARelayAndReturns) {
  Testbed bed;
  Member& alice = bed.add();
  Member& bob = bed.add();
  Flow flow(bed, alice, bob);
  ASSERT_TRUE(flow.becomes_direct(5s));
  bed.world.run_for(10s);
  bed.world.set_filter(
      [&](sim::Host from, sim::Host to) { return from != alice.host || to != bob.host; });
  EXPECT_LE(flow.stall_from_now(), 5s);
  EXPECT_FALSE(flow.direct());
  bed.world.run_for(10s);
  bed.world.set_filter({});
  EXPECT_TRUE(flow.becomes_direct(30s));
  EXPECT_TRUE(flow.finish_intact());
}

TEST(DirectPath, IsProvedInTheFirstRoundThoughAFullQueueDropsEverySecondProbe) {
  for (int first_lost = 0; first_lost < 20; ++first_lost) {
    Testbed bed(3);
    Member& alice = bed.add();
    Member& bob = bed.add();
    std::set<Address> routers;
    for (Member* router : bed.routers)
      routers.insert(parse_endpoint(router->node.status().address).address);
    int sent = 0;
    bed.fabric().tap = [&](SimHost& sender, SimPacket& packet) {
      if (SimAccess::handle(sender) != alice.host || routers.contains(packet.to.address))
        return true;
      const int since = sent++ - first_lost;
      return since < 0 || since >= 12 || since % 2 == 1;
    };
    const auto streams = bed.pair(alice, bob);
    const auto direct = [&] { return streams.first.path().kind == Path::Kind::direct; };
    EXPECT_TRUE(bed.run_until(direct, 700ms)) << first_lost;
    bed.fabric().tap = nullptr;
  }
}

TEST(Crossing, BothEndsDialAtOnceAndEndWithOneSession) {
  for (Duration lead = 0ms; lead < 300ms; lead += 15ms) {
    Testbed bed(3, 1 + lead / 1ms);
    Member& alice = bed.add();
    Member& bob = bed.add(lead / 15ms % 2 == 0 ? Site::port_restricted : Site::open);
    bed.serve_echo(alice);
    bed.serve_echo(bob);
    const Job first = bed.start(alice.node.connect(bob.id(), "echo"));
    bed.world.run_for(lead);
    const Job second = bed.start(bob.node.connect(alice.id(), "echo"));
    bed.world.run_for(1500ms);
    EXPECT_TRUE(first.ended() && second.ended() && !first.error() && !second.error()) << lead / 1ms;
    EXPECT_EQ(alice.node.status().sessions, 1) << lead / 1ms;
    EXPECT_EQ(bob.node.status().sessions, 1) << lead / 1ms;
  }
}

}  // namespace
}  // namespace warren::test
