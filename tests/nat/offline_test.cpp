// What a node says of itself while it has lost the network.
#include "support/mainline.hpp"

namespace warren::test {
namespace {

void expect_offline_and_back(Testbed& bed, Member& member, Duration back_within) {
  ASSERT_TRUE(member.node.status().joined);
  member.host.link().down = true;
  EXPECT_TRUE(bed.run_until([&] { return !member.node.status().joined; }, 5min));
  EXPECT_FALSE(bed.run_until([&] { return member.node.status().joined; }, 10min));
  EXPECT_EQ(bed.finish(member.node.join()).error(), Error::bootstrap_failed);
  member.host.link().down = false;
  EXPECT_TRUE(bed.run_until([&] { return member.node.status().joined; }, back_within));
  EXPECT_FALSE(bed.finish(member.node.join()).error());
}

TEST(Offline, ANodeWhoseLinkIsDownIsNotJoined) {
  Testbed bed(3);
  for (const Site site : {Site::port_restricted, Site::udp_blocked, Site::open}) {
    SCOPED_TRACE(bench::name_of(site));
    Member& ann = bed.add(site);
    bed.world.run_for(30s);
    // A simulated TCP connection that was dialled in the outage hangs until it is swept.
    expect_offline_and_back(bed, ann, site == Site::udp_blocked ? 100s : 10s);
    bed.serve_echo(ann);
    EXPECT_EQ(bed.echo(bed.router(0), ann.id()), "hello");
  }
}

TEST(Offline, NorIsOneThatHasLostMainline) {
  Testbed bed(0);
  const SimMainline dht(bed, 30);
  expect_offline_and_back(bed, bed.add(bed.site(Site::port_restricted), dht.options()), 30s);
}

TEST(Offline, LosingOneHomeIsNoOutage) {
  Testbed bed;
  Member& ann = bed.add();
  bed.kill(bed.member(ann.node.status().homes.at(0)));
  EXPECT_FALSE(bed.run_until([&] { return !ann.node.status().joined; }, 5min));
  bed.wait(ann.node.close());
  EXPECT_FALSE(ann.node.status().joined);
}

TEST(Offline, AFounderThatIsLeftAloneStaysJoined) {
  Testbed bed(2);
  bed.kill(bed.router(1));
  EXPECT_FALSE(bed.run_until([&] { return !bed.router(0).node.status().joined; }, 10min));
}

}  // namespace
}  // namespace warren::test
