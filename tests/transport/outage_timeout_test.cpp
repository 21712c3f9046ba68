#include "support/testbed.hpp"

namespace warren::test {
namespace {

class OutageTimeouts : public testing::Test {
 protected:
  OutageTimeouts() { bed.world.run_for(20s); }

  /// How long a read goes on until it times out.
  Duration patience_of(Stream& stream) {
    const Duration start = bed.world.now();
    EXPECT_EQ(bed.finish(read_exactly(stream, 1)).error(), asio::error::timed_out);
    return bed.world.now() - start;
  }

  Testbed bed{3};
  Member& alice = bed.add();
  Member& bob = bed.add();
  std::pair<Stream, Stream> own = bed.pair(alice, bob);
  std::pair<Stream, Stream> usual = bed.pair(alice, bob);
};

TEST_F(OutageTimeouts, AShortOneFindsAKilledPeerFromTheEndThatDialled) {
  own.first.set_outage_timeout(2s);
  bed.world.run_for(1min);
  bed.kill(bob);
  const Duration waited = patience_of(own.first);
  EXPECT_GT(waited, 900ms);
  EXPECT_LE(waited, 2s);
  EXPECT_EQ(bed.finish(write_all(own.first, "x")).error(), asio::error::timed_out);
  EXPECT_EQ(patience_of(usual.first), 28s);
}

TEST_F(OutageTimeouts, AndFromTheOtherEnd) {
  own.second.set_outage_timeout(1s);
  bed.world.run_for(1min);
  bed.write(own.first, "last");
  bed.wait(own.first.flush());
  bed.kill(alice);
  bed.write(own.second, "lost");
  const Duration start = bed.world.now();
  EXPECT_EQ(bed.finish(own.second.flush()).error(), asio::error::timed_out);
  EXPECT_LE(bed.world.now() - start, 1s);
  EXPECT_EQ(bed.read(own.second, 4), "last");
}

TEST_F(OutageTimeouts, AShortOneEndsNoOtherStreamAndItsPingsEndWithIt) {
  own.first.set_outage_timeout(2s);
  bob.host.link().down = true;
  bed.world.run_for(5s);
  bob.host.link().down = false;
  bed.write(usual.first, "here");
  EXPECT_EQ(bed.read(usual.second, 4), "here");
  EXPECT_EQ(bed.finish(read_exactly(own.second, 1)).error(), asio::error::connection_reset);
  bed.world.run_for(1min);
  const std::uint64_t before = alice.host.traffic().packets_sent;
  bed.world.run_for(1min);
  EXPECT_LT(alice.host.traffic().packets_sent - before, 60U);
}

TEST_F(OutageTimeouts, ALongOneOutlastsTheNodes) {
  own.first.set_outage_timeout(3min);
  own.second.set_outage_timeout(3min);
  bob.host.link().down = true;
  bed.write(own.first, "waited");
  EXPECT_LE(patience_of(usual.first), 30s);
  bed.world.run_for(1min);
  bob.host.link().down = false;
  EXPECT_EQ(bed.read(own.second, 6), "waited");
  bed.world.run_for(5s);
  bed.kill(bob);
  EXPECT_GT(patience_of(own.first), 160s);
  bed.world.run_for(1s);
  EXPECT_EQ(alice.node.status().sessions, 0U);
}

TEST_F(OutageTimeouts, HaveARange) {
  for (const Duration timeout : {Duration(999ms), Duration(25h)}) {
    EXPECT_EQ(error_from([&] { own.first.set_outage_timeout(timeout); }),
              asio::error::invalid_argument);
  }
}

}  // namespace
}  // namespace warren::test
