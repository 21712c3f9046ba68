#include "support/testbed.hpp"

namespace warren::test {
namespace {

/// One router, which is the only home. Any two hosts are a round trip of 40 ms apart.
class FirstFlights : public testing::TestWithParam<Site> {
 protected:
  static constexpr Duration lookup = 40ms;

  struct Pair {
    explicit Pair(Site kind)
        : server(kind == Site::open ? bed.router(0) : bed.add(kind)),
          client(bed.add(Site::symmetric)) {
      bed.serve_echo(server);
      bed.world.run_for(3s);
    }

    Duration time_to_echo() {
      const Duration start = bed.world.now();
      EXPECT_EQ(bed.echo(client, server.id()), "hello");
      return bed.world.now() - start;
    }

    Testbed bed{1};
    Member& server;
    Member& client;
  };

  static Duration round_trip() { return GetParam() == Site::open ? 40ms : 80ms; }
};

TEST_P(FirstFlights, TheFirstEchoTakesTwoRoundTripsAfterTheLookup) {
  EXPECT_LE(Pair(GetParam()).time_to_echo(), lookup + round_trip() * 21 / 10);
}

TEST_P(FirstFlights, TheHandshakeGoesOnTheLinkIfNoLongAnswerPasses) {
  Pair pair(GetParam());
  int dropped = 0;
  pair.bed.fabric().tap = [&](SimHost& sender, SimPacket& packet) {
    // The size of the two pieces of an answer with a flight.
    const bool piece = SimAccess::handle(sender) == pair.server.host && packet.bytes.size() > 650 &&
                       packet.bytes.size() < 800;
    dropped += piece ? 1 : 0;
    return !piece;
  };
  EXPECT_LT(pair.time_to_echo(), 1s);
  EXPECT_GE(dropped, 2);
  pair.bed.fabric().tap = nullptr;
}

TEST_P(FirstFlights, AnyOnePacketMayBeLost) {
  for (int lost = 0; lost < 24; ++lost) {
    Pair pair(GetParam());
    int sent = 0;
    pair.bed.fabric().tap = [&](SimHost& /*sender*/, SimPacket& /*packet*/) {
      return sent++ != lost;
    };
    EXPECT_LT(pair.time_to_echo(), 1s) << "without packet " << lost;
    pair.bed.fabric().tap = nullptr;
  }
}

INSTANTIATE_TEST_SUITE_P(DirectAndRelayed, FirstFlights,
                         testing::Values(Site::open, Site::symmetric));

}  // namespace
}  // namespace warren::test
