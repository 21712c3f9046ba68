#include "support/testbed.hpp"

namespace warren::test {
namespace {

/// Makes the packets that go straight between two hosts late.
void delay_direct_packets(Testbed& bed, const Member& one, const Member& other, Duration delay) {
  bed.fabric().tap = [&bed, delay, a = &SimAccess::host(one.host),
                      b = &SimAccess::host(other.host)](SimHost& sender, SimPacket& packet) {
    const bool between = (&sender == a && packet.to.address == b->v4) ||
                         (&sender == b && packet.to.address == a->v4);
    if (between)
      bed.fabric().at(bed.fabric().now() + delay, [&bed, packet] { bed.fabric().inject(packet); });
    return !between;
  };
}

Path path_with_direct_delay(Duration delay) {
  Testbed bed;
  sim::HostOptions where;
  where.firewall = true;
  Member& alice = bed.add(where, bed.options());
  Member& bob = bed.add(where, bed.options());
  delay_direct_packets(bed, alice, bob, delay);
  auto [near, far] = bed.pair(alice, bob);
  bed.world.run_for(20s);
  bed.write(near, "hello");
  EXPECT_EQ(bed.read(far, 5), "hello");
  EXPECT_EQ(near.path().kind, far.path().kind);
  return near.path();
}

// The relay's round trip is 80 ms, and the direct one 40 ms and twice the delay.
TEST(PathChoice, ADirectPathWinsIfItIsALittleSlower) {
  EXPECT_EQ(path_with_direct_delay(30ms).kind, Path::Kind::direct);
}

TEST(PathChoice, AQuickRelayBeatsASlowDirectPath) {
  const Path path = path_with_direct_delay(100ms);
  EXPECT_EQ(path.kind, Path::Kind::relayed);
  EXPECT_LT(path.rtt, 100ms);
}

struct MoveCounter final : LinkUser {
  void on_payload(ByteView /*payload*/) override {}
  void on_batch_end() override {}
  void on_path_restored(bool moved) override { moves += moved ? 1 : 0; }
  Time stall_time() const override { return never; }
  void on_link_lost() override {}

  int moves = 0;
};

TEST(PathChoice, AQueueThatAllPathsShareMovesNothing) {
  for (const Duration queue : {100ms, 300ms}) {
    Testbed bed{0};
    Member& alice = bed.add_unjoined({}, bed.options());
    Member& bob = bed.add_unjoined({}, bed.options());
    MoveCounter user;
    MoveCounter other_user;
    Link near(alice.core().rpc().mux(), true, 30s);
    Link far(bob.core().rpc().mux(), false, 30s);
    near.set_user(&user);
    far.set_user(&other_user);
    near.bind({}, far.channel());
    far.bind({}, near.channel());
    const Endpoint to{SimAccess::host(alice.host).v4, alice.core().rpc().mux().local().port};
    std::vector<std::shared_ptr<SidePort>> ports;
    while (ports.size() < 6) {
      ports.push_back(bob.core().rpc().mux().open_side_port());
      far.punch({to, ports.back()->id});
    }
    bed.world.run_for(200ms);
    ASSERT_EQ(std::exchange(user.moves, 0), 1);
    alice.host.link().delay += queue;
    for (int i = 0; i < 100; ++i) {
      Bytes packet(100);
      near.send(packet, packet.size());
      bed.world.run_for(50ms);
    }
    EXPECT_EQ(user.moves, 0) << queue / 1ms;
    EXPECT_TRUE(near.alive());
  }
}

}  // namespace
}  // namespace warren::test
