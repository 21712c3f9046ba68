// The peers that a node has had streams with: who stays one, their file, and their sessions.
#include "lib/src/state/state_folder.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

NodeId numbered_id(std::size_t number) {
  NodeId::Bytes bytes{};
  store(bytes.data() + 8, number);
  return NodeId(bytes);
}

bool knows(const Member& member, const NodeId& id) {
  return member.core().network().known_peers.find(id) != nullptr;
}

TEST(KnownPeers, AFloodOfNewKeysLeavesTheOlderHalfUntilItIsStale) {
  KnownPeers peers;
  for (std::size_t i = 0; i < 1000; ++i) peers.meet(numbered_id(i), {}, std::chrono::seconds(i));
  EXPECT_EQ(peers.entries().size(), KnownPeers::capacity);
  EXPECT_TRUE(peers.find(numbered_id(KnownPeers::capacity / 2 - 1)));
  EXPECT_FALSE(peers.find(numbered_id(KnownPeers::capacity / 2)));
  EXPECT_TRUE(peers.find(numbered_id(999)));
  peers.meet(numbered_id(0), {}, KnownPeers::stale_after);
  peers.meet(numbered_id(1000), {}, KnownPeers::stale_after + 1h);
  EXPECT_TRUE(peers.find(numbered_id(0)));
  EXPECT_FALSE(peers.find(numbered_id(1)));
}

TEST(KnownPeers, APingOrARefusedStreamMakesNobodyKnownToItsTarget) {
  Testbed bed;
  Member& ann = bed.add();
  Member& bob = bed.add();
  bed.wait(ann.node.ping(bob.id()));
  EXPECT_TRUE(bed.finish(ann.node.connect(bob.id(), "echo")).error());
  EXPECT_FALSE(knows(bob, ann.id()));
  bed.serve_echo(bob);
  bed.echo(ann, bob.id());
  EXPECT_TRUE(knows(bob, ann.id()));
  EXPECT_TRUE(knows(ann, bob.id()));
}

TEST(KnownPeers, OneTakesAStrangersSessionWhenTheTableIsFull) {
  Testbed bed(1);
  Member& server = bed.add(Site::open);
  Member& known = bed.add(Site::open);
  Member& stranger = bed.add(Site::open);
  Member& late = bed.add(Site::open);
  bed.serve_echo(server);
  bed.echo(known, server.id());
  bed.world.run_for(2min);
  ASSERT_EQ(server.node.status().sessions, 0U);
  // All sessions are in use, and no ID has two.
  bed.wait(stranger.node.ping(server.id()));
  const ChannelStrategy hold([](ChannelSteps& steps) { return steps.sleep(1min); });
  for (std::size_t i = 1; i < ConnectionManager::max_connections; ++i)
    bed.start(server.node.connect(numbered_id(i), "x", hold));
  EXPECT_EQ(bed.finish(late.node.ping(server.id())).error(), Error::limit_reached);
  EXPECT_EQ(bed.echo(known, server.id()), "hello");
  EXPECT_FALSE(server.core().connections().find(stranger.id()));
  EXPECT_EQ(server.node.status().sessions, ConnectionManager::max_connections);
}

class KnownPeerFile : public testing::Test {
 protected:
  Member& start() {
    NodeOptions options = bed.options();
    options.state = scratch / "state";
    return bed.add(bed.site(Site::port_restricted), options);
  }
  void meet(Member& member, Member& other) {
    bed.pair(member, other);
    bed.world.run_for(5s);
  }

  Scratch scratch;
  Testbed bed;
  std::filesystem::path file =
      state_file(scratch / "state", "known", NetworkKey(bed.options().network), "db");
};

TEST_F(KnownPeerFile, HoldsThePeersOfEveryProcessOfAnIdentity) {
  Member& first = start();
  Member& second = start();
  meet(first, bed.router(0));
  meet(second, bed.router(1));
  const Member& later = start();
  EXPECT_TRUE(knows(later, bed.router(0).id()));
  EXPECT_TRUE(knows(later, bed.router(1).id()));
  EXPECT_FALSE(knows(later, bed.router(2).id()));
}

TEST_F(KnownPeerFile, IsLeftAloneIfDamagedAndTheNodeRuns) {
  scratch.write(file, noise(5000));
  Member& member = start();
  meet(member, bed.router(0));
  EXPECT_TRUE(knows(member, bed.router(0).id()));
  EXPECT_EQ(scratch.read(file), noise(5000));
}

}  // namespace
}  // namespace warren::test
