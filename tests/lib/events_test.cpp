#include "support/testbed.hpp"

namespace warren::test {
namespace {

using Change = NodeEvent::Kind;

class Events : public testing::Test {
 protected:
  NodeEvent expect_next(NodeEvents& events, Change kind, const NodeId& peer = {}) {
    const NodeEvent event = bed.wait(events.receive());
    EXPECT_EQ(event.kind, kind);
    EXPECT_EQ(event.peer, peer);
    return event;
  }
  void expect_none(NodeEvents& events) {
    EXPECT_EQ(bed.finish(bed.router(0).node.timeout(20s, events.receive())).error(),
              asio::error::timed_out);
  }

  Testbed bed{3};
  Member& alice = bed.add();
  Member& bob = bed.add();
};

TEST_F(Events, TellOfGoingOnlineAndOffline) {
  Member& cat = bed.add_unjoined(bed.site(Site::port_restricted), bed.options());
  NodeEvents events = cat.node.events();
  expect_none(events);
  bed.start(cat.node.join());
  expect_next(events, Change::online);
  // By now its keepalives are as rare as they get.
  bed.world.run_for(10min);
  cat.host.link().down = true;
  const Duration start = bed.world.now();
  expect_next(events, Change::offline);
  EXPECT_LT(bed.world.now() - start, 2min);
  expect_none(events);
  cat.host.link().down = false;
  expect_next(events, Change::online);
  expect_none(events);
}

TEST_F(Events, FollowAPeerFromRelayToDirectPathToItsEndAtBothEnds) {
  NodeEvents at_alice = alice.node.events();
  NodeEvents at_bob = bob.node.events();
  const auto streams = bed.pair(alice, bob);
  for (const auto& [events, peer] : {std::pair(&at_alice, bob.id()), {&at_bob, alice.id()}}) {
    expect_next(*events, Change::online);
    EXPECT_EQ(expect_next(*events, Change::peer_connected, peer).path.kind, Path::Kind::relayed);
    EXPECT_EQ(expect_next(*events, Change::path_changed, peer).path.kind, Path::Kind::direct);
    expect_none(*events);
  }
  bed.kill(bob);
  EXPECT_EQ(expect_next(at_alice, Change::peer_disconnected, bob.id()).error,
            asio::error::timed_out);
  EXPECT_EQ(bed.finish(at_bob.receive()).error(), asio::error::operation_aborted);
}

TEST_F(Events, BeginWithThePresentAndCountAPeerOnce) {
  bed.serve_echo(bob);
  const ChannelStrategy& relayed = ChannelStrategy::relay_only();
  const Stream first = bed.wait(alice.node.connect(bob.id(), "echo"));
  const Stream second = bed.wait(alice.node.connect(bob.id(), "echo", relayed));
  bed.world.run_for(5s);
  std::array<NodeEvents, 2> readers = {alice.node.events(), alice.node.events()};
  EXPECT_EQ(bed.finish(alice.node.connect(NodeId(), "echo")).error(), Error::peer_not_found);
  alice.node.disconnect(bob.id());
  for (NodeEvents& events : readers) {
    expect_next(events, Change::online);
    EXPECT_EQ(expect_next(events, Change::peer_connected, bob.id()).path.kind, Path::Kind::direct);
    EXPECT_EQ(expect_next(events, Change::peer_disconnected, bob.id()).error,
              asio::error::connection_aborted);
    expect_none(events);
  }
}

TEST_F(Events, EndWithTheirHandle) {
  for (const bool by_closing : {true, false}) {
    NodeEvents events = alice.node.events();
    expect_next(events, Change::online);
    const Job waiting = bed.start(events.receive());
    bed.world.run_for(1s);
    EXPECT_TRUE(events.is_open());
    if (!by_closing) events = {};
    events.close();
    bed.world.run_for(0s);
    EXPECT_EQ(waiting.error(), asio::error::operation_aborted);
    EXPECT_FALSE(events.is_open());
  }
}

/// The state that a series of events leads to, which must all be possible in their turn.
struct ToldState {
  void apply(const NodeEvent& event) {
    const bool begins = event.kind == Change::online || event.kind == Change::peer_connected;
    ASSERT_NE(paths.contains(event.peer), begins);
    paths[event.peer] = event.path.address;
    if (!begins && event.kind != Change::path_changed) paths.erase(event.peer);
  }

  std::map<NodeId, std::string> paths;
};

TEST_F(Events, ThatAreNotReadStayFewAndLeadToTheTruth) {
  EventQueue queue(*alice.core().runtime);
  Random random(Key{1});
  ToldState truth;
  ToldState told;
  for (int i = 0; i < 10'000; ++i) {
    NodeEvent event;
    event.peer = NodeId({static_cast<std::uint8_t>(random.below(20))});
    const bool known = truth.paths.contains(event.peer);
    if (event.peer == NodeId()) {
      event.kind = known ? Change::offline : Change::online;
    } else {
      event.kind = !known                 ? Change::peer_connected
                   : random.below(2) == 0 ? Change::path_changed
                                          : Change::peer_disconnected;
      event.path.address = std::to_string(i);
    }
    truth.apply(event);
    queue.push(event);
    if (i % 10 == 9) told.apply(bed.wait(queue.pop()));
    ASSERT_LE(queue.size(), EventQueue::max_plain + 40);
  }
  while (queue.size() > 0) told.apply(bed.wait(queue.pop()));
  EXPECT_EQ(told.paths, truth.paths);
}

}  // namespace
}  // namespace warren::test
