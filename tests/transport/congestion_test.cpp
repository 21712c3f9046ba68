// In simulated time, so these hold on any machine. bench/peers.py has the same on real sockets.
#include "support/testbed.hpp"
#include "transport/src/quic/cubic.hpp"

namespace warren::test {
namespace {

Task<> pour(Stream& stream) {
  for (const std::string chunk(64 << 10, 'x');;) co_await write_all(stream, chunk);
}

Task<> drain(Stream& stream, std::size_t& count) {
  for (;;) {
    co_await read_exactly(stream, 16 << 10);
    count += 16 << 10;
  }
}

class LongLink : public testing::Test {
 protected:
  LongLink() {
    alice.host.link().delay = 40ms;
    alice.host.link().bits_per_second = 20'000'000;
    alice.host.link().queue = 100ms;
    bed.serve_echo(bob);
  }
  ~LongLink() override {
    streams = {};
    bed.world.run_for(0s);
  }

  void start(const ChannelStrategy& strategy) {
    Listener listener = bob.node.listen("bulk");
    streams.first = bed.wait(alice.node.connect(bob.id(), "bulk", strategy));
    streams.second = bed.wait(listener.accept());
    bed.start(pour(streams.first));
    bed.start(drain(streams.second, received));
  }

  double share_of_link_in_next_second() {
    const std::size_t before = received;
    bed.world.run_for(1s);
    return 8 * static_cast<double>(received - before) /
           static_cast<double>(alice.host.link().bits_per_second);
  }

  Testbed bed{3};
  Member& alice = bed.add(Site::open);
  Member& bob = bed.add(Site::open);
  std::pair<Stream, Stream> streams;
  std::size_t received = 0;
};

TEST_F(LongLink, StreamFillsItAndLeavesASmallOneItsTurn) {
  start(ChannelStrategy::automatic());
  bed.world.run_for(4s);
  EXPECT_GT(share_of_link_in_next_second(), 0.85);
  const Duration before = bed.world.now();
  EXPECT_EQ(bed.echo(alice, bob.id()), "hello");
  EXPECT_LT(bed.world.now() - before, 2 * (100ms + 100ms) + 50ms)
      << "two round trips and the queue";
}

Task<> relay_for(Duration duration, ChannelSteps& steps) {
  co_await steps.relay();
  co_await steps.sleep(duration);
  co_await steps.direct();
}

/// The move comes at several times since the last loss.
class Upgrade : public LongLink, public testing::WithParamInterface<int> {};
INSTANTIATE_TEST_SUITE_P(Seconds, Upgrade, testing::Range(4, 12));

TEST_P(Upgrade, StreamLeavesASlowRelaysRateBehind) {
  for (Member* router : bed.routers) router->host.link().bits_per_second = 2'000'000;
  start(ChannelStrategy(std::bind_front(relay_for, GetParam() * 1s)));
  ASSERT_TRUE(bed.run_until([&] { return streams.first.path().kind == Path::Kind::direct; }, 20s));
  bed.world.run_for(2s);
  EXPECT_GT(share_of_link_in_next_second(), 0.85);
}

/// Packets on the new path overtake those in the relay's queue, which QUIC takes for losses. The
/// early moves come as slow start ends.
class Overtaking : public LongLink, public testing::WithParamInterface<int> {};
INSTANTIATE_TEST_SUITE_P(Milliseconds, Overtaking,
                         testing::Values(360, 420, 2000, 2200, 2400, 2600, 2800));

TEST_P(Overtaking, DoesNotHoldTheStreamBack) {
  alice.host.link().delay = 10ms;
  alice.host.link().bits_per_second = 100'000'000;
  alice.host.link().queue = 40ms;
  for (Member* router : bed.routers) router->host.link().bits_per_second = 5'000'000;
  start(ChannelStrategy(std::bind_front(relay_for, GetParam() * 1ms)));
  ASSERT_TRUE(bed.run_until([&] { return streams.first.path().kind == Path::Kind::direct; }, 20s));
  bed.world.run_for(1s);
  EXPECT_GT(share_of_link_in_next_second(), 0.7);
}

TEST(CubicCeiling, FollowsTheCurveOfRfc9438) {
  constexpr double peak = 1000 * 1444;
  CubicCeiling ceiling;
  EXPECT_EQ(ceiling.limit({}, 100ms), SIZE_MAX);
  ceiling.on_loss({}, static_cast<std::size_t>(peak), 100ms);
  const auto share_at = [&](Duration later) {
    return static_cast<double>(ceiling.limit(Time(later), 100ms)) / peak;
  };
  EXPECT_NEAR(share_at(0s), 0.7, 0.001);
  // K is the cube root of 300 / 0.4.
  EXPECT_NEAR(share_at(9086ms), 1, 0.001);
  EXPECT_NEAR(share_at(2 * 9086ms), 1.3, 0.001);
  ceiling.undo_loss();
  EXPECT_EQ(ceiling.limit({}, 100ms), SIZE_MAX);
}

}  // namespace
}  // namespace warren::test
