// In simulated time, so these hold on any machine. bench/links.py has the same on real sockets.
#include <ngtcp2/version.h>

#include "sim/links.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

// Once a path has lost over 2% of a window, BBR 3 in ngtcp2 1.11 widens that by only one packet in
// each round trip, whatever path follows.
constexpr bool loss_caps_the_window = NGTCP2_VERSION_NUM >= 0x010000;
// BBR 3 overflows a queue every few seconds, and the reader then waits for the repair.
constexpr std::chrono::seconds steady_period = NGTCP2_VERSION_NUM >= 0x010000 ? 6s : 1s;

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

  void slow_relays_down(std::uint64_t bits_per_second) {
    for (Member* router : bed.routers) {
      router->host.link().bits_per_second = bits_per_second;
      if (loss_caps_the_window) router->host.link().queue = 1s;
    }
  }

  double share_of_link_in_next(std::chrono::seconds time) {
    const std::size_t before = received;
    bed.world.run_for(time);
    return 8 * static_cast<double>(received - before) /
           static_cast<double>(alice.host.link().bits_per_second * time.count());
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
  EXPECT_GT(share_of_link_in_next(1s), 0.85);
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
  slow_relays_down(2'000'000);
  start(ChannelStrategy(std::bind_front(relay_for, GetParam() * 1s)));
  ASSERT_TRUE(bed.run_until([&] { return streams.first.path().kind == Path::Kind::direct; }, 20s));
  bed.world.run_for(2s);
  EXPECT_GT(share_of_link_in_next(steady_period), 0.85);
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
  slow_relays_down(5'000'000);
  start(ChannelStrategy(std::bind_front(relay_for, GetParam() * 1ms)));
  ASSERT_TRUE(bed.run_until([&] { return streams.first.path().kind == Path::Kind::direct; }, 20s));
  bed.world.run_for(1s);
  EXPECT_GT(share_of_link_in_next(1s), 0.7);
}

TEST_F(LongLink, StreamFillsARelayAtOnceWhenAShortPathFails) {
  alice.host.link().delay = bob.host.link().delay = 1ms;
  for (Member* router : bed.routers) router->host.link().delay = 40ms;
  start(ChannelStrategy(std::bind_front(relay_for, 0s)));
  bed.world.run_for(2s);
  ASSERT_EQ(streams.first.path().kind, Path::Kind::direct);
  bed.world.set_filter([&](sim::Host from, sim::Host to) {
    return (from != alice.host || to != bob.host) && (from != bob.host || to != alice.host);
  });
  ASSERT_TRUE(bed.run_until([&] { return streams.first.path().kind != Path::Kind::direct; }, 20s));
  bed.world.run_for(3s);
  EXPECT_GT(share_of_link_in_next(1s), loss_caps_the_window ? 0.05 : 0.7);
}

TEST_F(LongLink, StreamOutlastsMoreGapsThanQuicKeepsTrackOf) {
  alice.host.link().delay = 200ms;
  alice.host.link().bits_per_second = 400'000'000;
  start(ChannelStrategy::automatic());
  ASSERT_TRUE(bed.run_until([&] { return received > 30'000'000; }, 20s));
  int sent = 0;
  bed.fabric().tap = [&](SimHost& sender, SimPacket& /*packet*/) {
    if (SimAccess::handle(sender) != alice.host) return true;
    ++sent;
    return sent > 12'000 || sent % 2 == 0;
  };
  EXPECT_TRUE(bed.run_until([&] { return received > 70'000'000; }, 1min));
  bed.fabric().tap = nullptr;
}

TEST(LossyLink, IsMostlyFilledDirectOrRelayed) {
  for (const bool relayed : {false, true}) {
    const bench::LinkReport report =
        bench::run_link({.mbit = 20, .rtt_ms = 60, .loss = 0.02, .seconds = 8, .relayed = relayed});
    EXPECT_GT(report.mean_share(1), 0.8) << relayed;
  }
}

TEST(BloatedLink, KeepsAnEchoUnderThreeRoundTrips) {
  const bench::LinkReport report =
      bench::run_link({.mbit = 30, .rtt_ms = 20, .queue_ms = 1000, .seconds = 6});
  EXPECT_GT(report.mean_share(), 0.85);
  EXPECT_LT(report.median_echo_ms, 3 * 20);
}

TEST(BufferBudget, LendsItsSpareWindowOnceAndTakesItBack) {
  BufferBudget budget;
  BufferBudget::Share second(budget, [] {});
  {
    BufferBudget::Share first(budget, [] {});
    EXPECT_EQ(first.borrow(BufferBudget::spare_window - 10), BufferBudget::spare_window - 10);
    EXPECT_EQ(second.borrow(100), 10U);
  }
  EXPECT_EQ(second.borrow(100), 100U);
  second.set(BufferBudget::ample + 1);
  EXPECT_EQ(second.borrow(100), 0U);
}

}  // namespace
}  // namespace warren::test
