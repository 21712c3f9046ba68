#include <set>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

Task<> accept_for_ever(Node& node, Listener& listener, Duration pause,
                       std::list<Stream>& accepted) {
  for (;;) {
    Stream stream = co_await listener.accept();
    accepted.push_back(std::move(stream));
    if (pause > 0s) co_await node.sleep(pause);
  }
}

bool all_succeed(Testbed& bed, const std::vector<Job>& jobs, Duration limit) {
  auto next = jobs.begin();
  const auto ended = [&] {
    next = std::find_if_not(next, jobs.end(), std::mem_fn(&Job::ended));
    return next == jobs.end();
  };
  EXPECT_TRUE(bed.run_until(ended, limit));
  std::map<std::string, int> errors;
  for (const Job& job : jobs) {
    if (job.error()) ++errors[job.message()];
  }
  for (const auto& [message, count] : errors) ADD_FAILURE() << count << " times: " << message;
  return errors.empty();
}

class Admission : public testing::Test {
 protected:
  NodeOptions filtered() {
    NodeOptions options = bed.options();
    options.filter = [this](const NodeId& peer) { return !banned.contains(peer); };
    return options;
  }
  std::error_code connect_error(Member& client, std::string_view service) {
    return bed.finish(client.node.connect(server.id(), service)).error();
  }

  std::set<NodeId> banned;
  std::list<Stream> accepted;
  Listener listener;
  Testbed bed{3};
  Member& server = bed.add(bed.site(Site::port_restricted), filtered());
  Member& alice = bed.add();
  Member& eve = bed.add();
};

TEST_F(Admission, TheNodesFilterRefusesBeforeASessionAndHidesTheServices) {
  bed.serve_echo(server);
  const RequestListener requests = server.node.listen_for_requests("ask");
  const DatagramSocket heard = server.node.datagrams("voice");
  DatagramSocket voice = eve.node.datagrams("voice");
  banned = {eve.id()};
  std::size_t most_sessions = 0;
  bed.fabric().between_handlers = [&] {
    most_sessions = std::max(most_sessions, server.core().connections().size());
  };
  EXPECT_EQ(connect_error(eve, "echo"), Error::refused);
  EXPECT_EQ(connect_error(eve, "none"), Error::refused);
  EXPECT_EQ(bed.finish(eve.node.ping(server.id())).error(), Error::refused);
  EXPECT_EQ(bed.finish(eve.node.request(server.id(), "ask", "")).error(), Error::refused);
  EXPECT_EQ(bed.finish(voice.send(server.id(), "x")).error(), Error::refused);
  bed.fabric().between_handlers = nullptr;
  EXPECT_EQ(most_sessions, 0U);
  EXPECT_GE(server.node.statistics().drops.at("not_allowed"), 5U);
  EXPECT_EQ(bed.echo(alice, server.id()), "hello");
}

TEST_F(Admission, ASessionThatTheNodeDialledIsNoWayIn) {
  bed.serve_echo(server);
  DatagramSocket heard = server.node.datagrams("voice");
  DatagramSocket voice = eve.node.datagrams("voice");
  banned = {eve.id()};
  auto [near, far] = bed.pair(server, eve);
  EXPECT_EQ(connect_error(eve, "echo"), Error::refused);
  bed.wait(voice.send(server.id(), "x"));
  EXPECT_EQ(bed.finish(server.node.timeout(1s, heard.receive())).error(), asio::error::timed_out);
  bed.write(far, "asked for");
  EXPECT_EQ(bed.read(near, 9), "asked for");
}

TEST_F(Admission, AListenersFilterHoldsForItAloneAndRefusesIfItThrows) {
  bed.serve_echo(server);
  ListenOptions options;
  options.filter = [known = std::map<NodeId, bool>{{alice.id(), true}}](const NodeId& peer) {
    return known.at(peer);
  };
  listener = server.node.listen("admin", options);
  const RequestListener requests = server.node.listen_for_requests("admin", options);
  EXPECT_EQ(connect_error(eve, "admin"), Error::refused);
  EXPECT_EQ(bed.finish(eve.node.request(server.id(), "admin", "")).error(), Error::refused);
  EXPECT_EQ(server.node.status().sessions, 0U);
  // Both wait for the one dial, which names the first.
  const Job kept_out = bed.start(eve.node.connect(server.id(), "admin"));
  EXPECT_FALSE(connect_error(eve, "echo"));
  EXPECT_EQ(kept_out.error(), Error::refused);
  EXPECT_EQ(connect_error(eve, "admin"), Error::refused);
  EXPECT_FALSE(connect_error(alice, "admin"));
  EXPECT_EQ(bed.wait(listener.accept()).peer(), alice.id());
}

TEST_F(Admission, DisconnectEndsThatPeersStreamsAndConnectsAlone) {
  listener = server.node.listen("waits");
  auto [at_eve, from_eve] = bed.pair(eve, server);
  auto [at_alice, from_alice] = bed.pair(alice, server);
  const Stream unaccepted = bed.wait(eve.node.connect(server.id(), "waits"));
  bed.serve_echo(eve);
  const Job dial = bed.start(server.node.connect(eve.id(), "echo"));
  bed.world.run_for(1ms);
  server.node.disconnect(eve.id());
  server.node.disconnect(NodeId());
  EXPECT_EQ(bed.finish(read_exactly(from_eve, 1)).error(), asio::error::connection_aborted);
  EXPECT_EQ(bed.finish(read_exactly(at_eve, 1)).error(), asio::error::connection_reset);
  EXPECT_EQ(dial.error(), asio::error::connection_aborted);
  EXPECT_EQ(server.node.status().sessions, 1U);
  EXPECT_FALSE(connect_error(alice, "waits"));
  EXPECT_EQ(bed.wait(listener.accept()).peer(), alice.id());
  EXPECT_FALSE(connect_error(eve, "waits"));
}

TEST_F(Admission, AStrangerParksLittleUntilItIsAccepted) {
  listener = server.node.listen("later");
  bed.serve_echo(server);
  std::vector<Stream> streams(40);
  const std::string text = noise(200'000);
  for (Stream& stream : streams) stream = bed.wait(eve.node.connect(server.id(), "later"));
  for (Stream& stream : streams) bed.write(stream, text);
  bed.world.run_for(10s);
  EXPECT_GT(server.core().sessions().buffers.total(), 1U << 20);
  EXPECT_LT(server.core().sessions().buffers.total(), 2'200'000U);
  EXPECT_FALSE(bed.finish(eve.node.ping(server.id())).error());
  for (std::size_t i = 0; i < streams.size(); ++i) {
    Stream stream = bed.wait(listener.accept());
    ASSERT_TRUE(bed.read(stream, text.size()) == text);
  }
}

TEST_F(Admission, AThousandConnectsAtOnceWaitTheirTurn) {
  listener = server.node.listen("busy");
  bed.start(accept_for_ever(server.node, listener, 0s, accepted));
  std::vector<Job> connects(1000);
  for (Job& connect : connects) connect = bed.start(alice.node.connect(server.id(), "busy"));
  EXPECT_TRUE(all_succeed(bed, connects, 5s));
  EXPECT_TRUE(bed.run_until([&] { return accepted.size() == connects.size(); }, 1s));
}

// More than a node's usual number of handshakes, and than its homes deliver at once.
TEST_F(Admission, SoDoThoseOfManyNodes) {
  NodeOptions light = bed.options();
  light.light = true;
  std::vector<Member*> crowd(280);
  for (Member*& client : crowd) client = &bed.add_unjoined(bed.site(Site::open), light);
  for (Member* callee : {&server, &bed.router(0)}) {
    accepted.clear();
    listener = callee->node.listen("busy");
    bed.start(accept_for_ever(callee->node, listener, 1ms, accepted));
    std::vector<Job> connects;
    connects.reserve(crowd.size());
    for (Member* client : crowd)
      connects.push_back(bed.start(client->node.connect(callee->id(), "busy")));
    EXPECT_TRUE(all_succeed(bed, connects, 10s));
    EXPECT_TRUE(bed.run_until([&] { return accepted.size() == crowd.size(); }, 5s));
  }
}

TEST_F(Admission, ABacklogIsWaitedForWhileItMovesAndRefusesOnceItDoesNot) {
  ListenOptions options;
  options.backlog = 2;
  listener = server.node.listen("slow", options);
  const Job accepting = bed.start(accept_for_ever(server.node, listener, 3s, accepted));
  std::vector<Job> connects(8);
  for (Job& connect : connects) connect = bed.start(alice.node.connect(server.id(), "slow"));
  bed.world.run_for(2s);
  EXPECT_EQ(std::ranges::count(connects, true, &Job::ended), 3);
  connects[3].cancel();
  connects.erase(connects.begin() + 3);
  EXPECT_TRUE(all_succeed(bed, connects, 11s));

  accepting.cancel();
  Duration start = bed.world.now();
  EXPECT_EQ(connect_error(alice, "slow"), Error::limit_reached);
  EXPECT_LT(bed.world.now() - start, 6s);
  start = bed.world.now();
  EXPECT_EQ(connect_error(eve, "slow"), Error::limit_reached);
  EXPECT_LT(bed.world.now() - start, 1s);
  EXPECT_EQ(server.node.status().sessions, 1U);
  bed.start(eve.node.connect(server.id(), "slow"));
  EXPECT_FALSE(connect_error(eve, ping_service)) << "it shares the dial that is refused";
}

TEST_F(Admission, WhatWasSentInLineOutlastsItsSenderUpToALimit) {
  ListenOptions options;
  options.backlog = 1;
  listener = server.node.listen("drop", options);
  bed.pair(alice, server);
  const std::shared_ptr<PeerConnection> connection = alice.core().connections().find(server.id());
  const std::string text(250'000, 'x');
  for (int i = 0; i < 72; ++i) {
    Stream stream(connection->session()->open_stream("drop"));
    bed.write(stream, text);
  }
  bed.wait(alice.node.close());
  bed.world.run_for(1s);
  for (std::size_t i = 0; i <= Backlog::max_orphaned_bytes / text.size(); ++i) {
    Stream stream = bed.wait(listener.accept());
    ASSERT_EQ(bed.wait(read_to_end(stream)).size(), text.size());
  }
  EXPECT_EQ(bed.finish(server.node.timeout(1s, listener.accept())).error(), asio::error::timed_out);
}

TEST_F(Admission, TheLineHasAnEnd) {
  listener = server.node.listen("long");
  std::list<Stream> streams;
  for (int client = 0; client < 5; ++client) {
    Member& member = bed.add(Site::open);
    bed.wait(member.node.ping(server.id()));
    Session& session = *member.core().connections().find(server.id())->session();
    for (int i = 0; i < 900; ++i) streams.emplace_back(session.open_stream("long"));
    bed.world.run_for(200ms);
    bed.wait(listener.accept());
  }
  EXPECT_EQ(server.node.statistics().drops.at("limit_reached"),
            streams.size() - 4 - Service::max_waiting - Backlog::max_unanswered);
}

TEST_F(Admission, RequestsAndDatagramsHaveABacklogToo) {
  ListenOptions options;
  for (const std::size_t backlog : {0, 65'537}) {
    options.backlog = backlog;
    EXPECT_EQ(error_from([&] { server.node.listen("x", options); }), asio::error::invalid_argument);
  }
  options.backlog = 1;
  const RequestListener requests = server.node.listen_for_requests("x", options);
  const DatagramSocket heard = server.node.datagrams("x", options);
  DatagramSocket voice = alice.node.datagrams("x");
  bed.start(alice.node.request(server.id(), "x", ""));
  for (int i = 0; i < 3; ++i) bed.wait(voice.send(server.id(), "x"));
  bed.world.run_for(1s);
  EXPECT_EQ(server.node.statistics().drops.at("queue_full"), 2U);
  EXPECT_EQ(bed.finish(alice.node.request(server.id(), "x", "")).error(), Error::limit_reached);
}

}  // namespace
}  // namespace warren::test
