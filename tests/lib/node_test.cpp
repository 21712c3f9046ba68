#include <asio/steady_timer.hpp>

#include <warren/warren.hpp>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

Task<> answer_in_capitals(Testbed& bed, RequestListener listener, Duration thinking, int& calls) {
  for (;;) {
    Request request = co_await listener.accept();
    ++calls;
    co_await bed.world.sleep(thinking);
    std::string text = request.data();
    std::ranges::transform(text, text.begin(),
                           [](char c) { return static_cast<char>(std::toupper(c)); });
    if (text != "DROP") request.reply(text);
  }
}

class Nodes : public testing::Test {
 protected:
  Testbed bed;
  Member& alice = bed.add();
  Member& bob = bed.add(Site::symmetric);
  int calls = 0;
};

TEST_F(Nodes, MissingServiceIsNamedWithAndWithoutASession) {
  EXPECT_EQ(bed.finish(alice.node.connect(bob.id(), "none")).error(), Error::service_not_found);
  bed.wait(alice.node.ping(bob.id()));
  EXPECT_EQ(bed.finish(alice.node.connect(bob.id(), "none")).error(), Error::service_not_found);
  EXPECT_EQ(bed.finish(alice.node.connect(bed.router(0).id(), "none")).error(),
            Error::service_not_found);
  EXPECT_EQ(bed.finish(alice.node.connect(bob.id(), std::string(65, 'x'))).error(),
            asio::error::invalid_argument);
}

TEST_F(Nodes, NameIsFreeAgainOnceItsListenerIsGone) {
  Listener listener = bob.node.listen("one");
  EXPECT_EQ(error_from([&] { bob.node.listen("one"); }), asio::error::address_in_use);
  const Job accept = bed.start(listener.accept());
  bed.world.run_for(1s);
  listener = {};
  bed.world.run_for(0s);
  EXPECT_EQ(accept.error(), asio::error::operation_aborted);
  EXPECT_FALSE(error_from([&] { bob.node.listen("one"); }));
}

TEST_F(Nodes, ListenerThatAcceptsNothingRefusesPastItsBacklog) {
  const Listener listener = bob.node.listen("slow");
  for (std::size_t i = 0; i < Service::max_waiting; ++i)
    bed.wait(alice.node.connect(bob.id(), "slow"));
  EXPECT_EQ(bed.finish(alice.node.connect(bob.id(), "slow")).error(), Error::limit_reached);
}

TEST_F(Nodes, ConcurrentConnectsShareOneSession) {
  bed.serve_echo(bob);
  std::vector<Job> connects(20);
  for (Job& connect : connects) connect = bed.start(alice.node.connect(bob.id(), "echo"));
  bed.world.run_for(2s);
  for (const Job& connect : connects) EXPECT_TRUE(connect.ended() && !connect.error());
  EXPECT_EQ(bob.node.status().sessions, 1);
  bed.world.run_for(2min);
  EXPECT_EQ(bob.node.status().sessions, 0) << "an unused session ends";
}

TEST_F(Nodes, ConnectReachesTheProcessOfAKeyThatHasTheService) {
  for (const Site kind : {Site::port_restricted, Site::open}) {
    NodeOptions options = bed.options();
    options.identity =
        Identity(options.network,
                 find_seed(NetworkKey(options.network), Key{static_cast<std::uint8_t>(kind)}, 1));
    Member& idle = bed.add(bed.site(kind), options);
    Member& serving = bed.add(bed.site(Site::port_restricted), options);
    bed.wait(alice.node.ping(idle.id()));
    bed.serve_echo(serving);
    EXPECT_EQ(bed.echo(alice, idle.id()), "hello");
    EXPECT_EQ(bed.echo(idle, idle.id()), "hello");
  }
}

TEST_F(Nodes, OneSessionTooManyIsRefusedAndEndsNoOther) {
  bed.serve_echo(bob);
  std::vector<Stream> streams;
  const auto connect_anew = [&] {
    const ChannelStrategy own(
        [](ChannelSteps& steps) { return ChannelStrategy::relay_only()(steps); });
    return alice.node.connect(bob.id(), "echo", own);
  };
  while (streams.size() < ConnectionManager::max_connections_per_id)
    streams.push_back(bed.wait(connect_anew()));
  bed.world.run_for(10s);
  EXPECT_EQ(bed.finish(connect_anew()).error(), Error::limit_reached);
  EXPECT_EQ(bob.node.status().sessions, ConnectionManager::max_connections_per_id);
}

TEST_F(Nodes, CancellingAConnectBetweenAnyTwoHandlersIsSafe) {
  bed.serve_echo(bob);
  bool connected = false;
  for (int handlers = 1; !connected; ++handlers) {
    Member& caller = bed.add();
    const Job connect = bed.start(caller.node.connect(bob.id(), "echo"));
    int left = handlers;
    // Each packet leads to a few handlers. This stops among them, where no event would.
    bed.fabric().between_handlers = [&] {
      if (--left == 0) connect.cancel();
    };
    bed.run_until([&] { return connect.ended(); }, 1min);
    bed.fabric().between_handlers = nullptr;
    connected = !connect.error();
    EXPECT_TRUE(connected || connect.error() == asio::error::operation_aborted);
    bed.wait(caller.node.close());
  }
}

TEST_F(Nodes, StreamOfACancelledConnectNeverLooksWhole) {
  Listener listener = bob.node.listen("test");
  const Stream first = bed.wait(alice.node.connect(bob.id(), "test"));
  const Stream first_far = bed.wait(listener.accept());
  for (int handlers = 1;; ++handlers) {
    const Job connect = bed.start(alice.node.connect(bob.id(), "test"));
    int left = handlers;
    bed.fabric().between_handlers = [&] {
      if (--left == 0) connect.cancel();
    };
    bed.run_until([&] { return connect.ended(); }, 1min);
    bed.fabric().between_handlers = nullptr;
    if (!connect.error()) break;
    const auto read_next = [](Listener& from) -> Task<> {
      Stream stream = co_await from.accept();
      co_await read_to_end(stream);
    };
    EXPECT_NE(bed.finish(bob.node.timeout(1s, read_next(listener))).error(), std::error_code())
        << handlers;
  }
}

TEST_F(Nodes, DatagramsGoBothWaysByServiceName) {
  DatagramSocket near = alice.node.datagrams("voice");
  DatagramSocket far = bob.node.datagrams("voice");
  for (const std::size_t size : {std::size_t{0}, std::size_t{1}, DatagramSocket::max_size}) {
    bed.wait(near.send(bob.id(), noise(size)));
    const Datagram datagram = bed.wait(far.receive());
    EXPECT_EQ(datagram.peer, alice.id());
    EXPECT_EQ(datagram.data, noise(size));
  }
  bed.wait(far.send(alice.id(), "back"));
  EXPECT_EQ(bed.wait(near.receive()).data, "back");
  EXPECT_EQ(error_from([&] { bed.wait(near.send(bob.id(), noise(1301))); }),
            asio::error::message_size);
  EXPECT_EQ(bed.finish(near.send(bed.router(0).id(), "x")).error(), Error::service_not_found);
}

TEST_F(Nodes, RequestIsAnsweredThroughAHomeWithNoSession) {
  const std::string service(64, 's');
  bed.start(answer_in_capitals(bed, bob.node.listen_for_requests(service), 0s, calls));
  EXPECT_EQ(bed.wait(alice.node.request(bob.id(), service, std::string(800, 'a'))),
            std::string(800, 'A'));
  EXPECT_EQ(bed.wait(alice.node.request(bob.id(), service, "")), "");
  EXPECT_EQ(bob.node.status().sessions, 0);
  EXPECT_EQ(bed.finish(alice.node.request(bob.id(), service, "drop")).error(), Error::refused);
  EXPECT_EQ(bed.finish(alice.node.request(bob.id(), "none", "")).error(), Error::service_not_found);
  EXPECT_EQ(bed.finish(alice.node.request(bob.id(), service, noise(801))).error(),
            asio::error::message_size);
}

TEST_F(Nodes, SlowRequestOnALossyLinkRunsOnce) {
  bed.start(answer_in_capitals(bed, bob.node.listen_for_requests("slow"), 4s, calls));
  alice.host.link().loss = alice.host.link().duplication = 0.1;
  for (int i = 0; i < 10; ++i) EXPECT_EQ(bed.wait(alice.node.request(bob.id(), "slow", "a")), "A");
  EXPECT_EQ(calls, 10);
}

TEST_F(Nodes, HomeThatReplaysSignalsDoesNotRunARequestAgain) {
  bed.start(answer_in_capitals(bed, bob.node.listen_for_requests("once"), 0s, calls));
  const Contact home = bob.core().overlay_network().homes.contacts()[0];
  const Key home_key = bob.core().rpc().pair_key(home.key).value();
  const Mask mask(bob.core().self.network.key());
  std::vector<std::string> deliveries;
  bed.fabric().tap = [&](SimHost&, SimPacket packet) {
    if (!mask.remove(packet.bytes) || kind_of(packet.bytes) != detail::Kind::control) return true;
    const auto plain = open_box(home_key, home.key, ByteSpan(packet.bytes).subspan(33));
    const auto envelope = plain ? Envelope::decode(*plain) : std::nullopt;
    if (envelope && envelope->method == Method::deliver)
      deliveries.push_back(field_of(envelope->body));
    return true;
  };
  bed.wait(alice.node.request(bob.id(), "once", "a"));
  bed.fabric().tap = nullptr;
  ASSERT_EQ(deliveries.size(), 2);
  NodeCore& replayer = bed.member(home.id).core();
  const Registration client =
      replayer.overlay_network().overlay.index().instances(bob.id()).front();
  for (const Duration later : {1s, 60s}) {
    bed.world.run_for(later);
    for (const std::string& body : deliveries)
      EXPECT_TRUE(bed.wait(replayer.rpc().call({client.key, client.route, Method::deliver, body})));
  }
  EXPECT_EQ(calls, 1);
}

Task<> busy_life(Node& node, NodeId peer) {
  co_await node.join();
  Stream stream = co_await node.connect(peer, "echo");
  co_await write_all(stream, noise(30'000));
  stream.shutdown_send();
  co_await read_to_end(stream);
  co_await node.request(peer, "ask", "a");
  co_await node.diagnose();
  co_await node.listen("never").accept();
}

TEST_F(Nodes, ClosingCancellingOrDestroyingAtAnyMomentLeavesNothing) {
  bed.serve_echo(bob);
  bed.start(answer_in_capitals(bed, bob.node.listen_for_requests("ask"), 0s, calls));
  int step = 0;
  for (Duration moment = 0s; moment < 2500ms; moment += 17ms, ++step) {
    const sim::Host host = bed.world.add_host(bed.site(Site::port_restricted));
    std::optional<Node> node = host.make_node(bed.options());
    const std::weak_ptr<NodeCore> core = NodeAccess::core(*node);
    const Job life = bed.start(busy_life(*node, bob.id()));
    bed.world.run_for(moment);
    if (step % 3 == 0) {
      life.cancel();
      bed.world.run_for(0s);
      EXPECT_TRUE(life.ended());
    }
    if (step % 3 != 2) {
      bed.wait(node->close());
      EXPECT_EQ(core.lock()->tasks.running, 0);
    }
    node.reset();
    bed.world.run_for(0s);
    EXPECT_EQ(life.error(), asio::error::operation_aborted) << moment / 1ms;
    EXPECT_TRUE(core.expired()) << moment / 1ms;
    EXPECT_TRUE(SimAccess::host(host).udp.empty());
  }
  EXPECT_GT(calls, 0) << "the moments cover the whole life";
}

Task<> wait_for_asio_timer(asio::any_io_executor executor) {
  asio::steady_timer timer(executor, 30ms);
  co_await timer.async_wait(asio::use_awaitable);
}

TEST(Simulator, InRealTimeDoesNotRunAheadOfAnAsioTimer) {
  Testbed bed(2);
  bed.world.set_real_time(true);
  const Duration simulated_start = bed.world.now();
  const auto real_start = std::chrono::steady_clock::now();
  bed.wait(wait_for_asio_timer(bed.world.get_executor()));
  bed.wait(bed.router(0).node.sleep(20ms));
  EXPECT_GE(bed.world.now() - simulated_start, 20ms);
  EXPECT_LE(bed.world.now() - simulated_start, std::chrono::steady_clock::now() - real_start);
}

TEST(Simulator, SeedRepeatsARun) {
  const auto trace = [](std::uint64_t seed) {
    Testbed bed(10, seed);
    std::vector<std::pair<Duration, std::size_t>> packets;
    bed.fabric().tap = [&](SimHost&, SimPacket& packet) {
      packets.emplace_back(bed.world.now(), packet.bytes.size());
      return true;
    };
    Member& alice = bed.add();
    alice.host.link().loss = 0.02;
    Member& bob = bed.add(Site::symmetric);
    bed.serve_echo(bob);
    bed.echo(alice, bob.id(), noise(100'000));
    bed.world.run_for(1min);
    bed.fabric().tap = nullptr;
    return packets;
  };
  EXPECT_TRUE(trace(7) == trace(7));
  EXPECT_FALSE(trace(7) == trace(8));
}

NodeOptions on_loopback() {
  NodeOptions options;
  options.network.difficulty = 0;
  options.listen = "127.0.0.1:0";
  return options;
}

Task<> talk_and_close(Node& server, Node& client, std::string& heard) {
  Listener listener = server.listen("echo");
  co_await server.join();
  Stream near = co_await client.connect(server.id(), "echo");
  co_await write_all(near, "over real sockets");
  near.close();
  Stream far = co_await listener.accept();
  heard = co_await read_to_end(far);
  co_await client.close();
  co_await server.close();
}

TEST(RealNodes, LeaveTheExecutorNoWorkOnceClosed) {
  asio::io_context io;
  NodeOptions options = on_loopback();
  Node server(io.get_executor(), options);
  options.bootstrap = {server.status().local_address};
  Node client(io.get_executor(), options);
  std::string heard;
  const Job job = Job::start(io.get_executor(), talk_and_close(server, client, heard));
  while (!job.ended() && io.run_one_for(30s) > 0) {
  }
  io.poll();
  EXPECT_EQ(heard, "over real sockets");
  EXPECT_TRUE(io.stopped());
}

Task<> wait_for_ever(asio::any_io_executor executor, std::weak_ptr<NodeCore>& core) {
  Node node(executor, on_loopback());
  core = NodeAccess::core(node);
  Listener listener = node.listen("never");
  co_await node.join();
  co_await listener.accept();
}

TEST(RealNodes, GoWithTheirContextEvenFromInsideAWaitingCoroutine) {
  std::weak_ptr<NodeCore> core;
  {
    asio::io_context io;
    Job::start(io.get_executor(), wait_for_ever(io.get_executor(), core));
    io.poll();
    EXPECT_FALSE(core.expired());
  }
  EXPECT_TRUE(core.expired());
}

TEST(RealNodes, PortInUseIsNamed) {
  asio::io_context io;
  NodeOptions options = on_loopback();
  const Node first(io.get_executor(), options);
  options.listen = first.status().local_address;
  EXPECT_EQ(error_from([&] { std::ignore = Node(io.get_executor(), options); }),
            asio::error::address_in_use);
}

}  // namespace
}  // namespace warren::test
