// The rows of docs/limits.md for the transport, homes and sessions that no other test reaches.
#include <asio/io_context.hpp>
#include <asio/use_awaitable.hpp>

#include <warren/nat.pb.h>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

class Limits : public testing::Test {
 protected:
  static Route route_to(const Member& member) {
    return {
        {member.core().rpc().mux().addresses().front(), member.core().rpc().mux().local().port}};
  }
  static const PublicKey& key_of(const Member& member) {
    return member.core().self.keys.public_key();
  }

  SignalReply write_to(const Member& to, Member& from, Subject subject, std::string body) {
    const PeerCandidate way{key_of(to), 0, {key_of(to), to.id()}, route_to(to), true};
    return bed.wait(from.core().signaling().send(way, {subject, std::move(body)}));
  }

  /// An offer that no handshake follows.
  SignalReply offer(Member& from, std::uint64_t number) {
    wire::Offer offer;
    offer.set_nonce(field_of(encode(number)) + field_of(encode(number)));
    offer.set_channel(1);
    offer.set_service(std::string(ping_service));
    return write_to(router, from, Subject::offer, offer.SerializeAsString());
  }

  std::uint64_t drops(const char* cause) const { return router.node.statistics().drops.at(cause); }

  Testbed bed{1};
  Member& router = bed.router(0);
  Member& client = bed.add(Site::open);
};

TEST_F(Limits, DatagramOfOneByteMoreIsDropped) {
  for (const std::size_t size : {max_datagram_size, max_datagram_size + 1}) {
    Bytes packet(size);
    write_channel_header(packet, Kind::data, 1);
    client.core().rpc().mux().send(route_to(router), packet);
    bed.world.run_for(1s);
    EXPECT_EQ(drops("unknown_channel"), 1U);
    EXPECT_EQ(drops("malformed"), size - max_datagram_size);
  }
}

TEST_F(Limits, OptionsAndNamesOnePastTheirLimitAreRefused) {
  EXPECT_EQ(error_from([&] { client.node.listen(std::string(65, 's')); }),
            asio::error::invalid_argument);
  NodeOptions options = bed.options();
  options.bootstrap.assign(32, "198.18.0.1:1");
  EXPECT_FALSE(error_from([&] { client.host.make_node(options); }));
  options.bootstrap.emplace_back("198.18.0.1:1");
  EXPECT_EQ(error_from([&] { client.host.make_node(options); }), Error::limit_reached);
}

TEST_F(Limits, CallsInFlight) {
  Member& idle = bed.add_unjoined({}, bed.options());
  std::size_t refused = 0;
  for (std::size_t i = 0; i <= Rpc::max_calls; ++i) {
    idle.core().rpc().start({key_of(router), route_to(router), Method::ping},
                            [&](const Reply& reply) {
                              if (reply.error == Error::limit_reached) ++refused;
                            });
  }
  bed.world.run_for(5s);
  EXPECT_EQ(refused, 1U);
}

TEST_F(Limits, CandidatesOfASearch) {
  Search search(client.core().overlay_network().overlay, NodeId());
  for (Instance instance = 1; instance <= Search::max_candidates + 1; ++instance)
    search.add({{}, instance});
  EXPECT_EQ(search.candidates().size(), Search::max_candidates);
}

TEST_F(Limits, QueriesOfALookup) {
  while (bed.routers.size() < 150) bed.routers.push_back(&bed.add(Site::open));
  // Otherwise it passes over some of those that lie close together.
  client.core().overlay_network().overlay.defended = false;
  Lookup lookup(client.core().overlay_network().overlay, NodeId(), 1000);
  for (const Member* one : bed.routers)
    lookup.seed(make_contact(key_of(*one), one->id(), route_to(*one).remote));
  bed.wait(lookup.run());
  EXPECT_EQ(lookup.queries(), Lookup::max_queries);
}

TEST_F(Limits, CandidatesOfALookup) {
  Lookup lookup(client.core().overlay_network().overlay, NodeId(), 20);
  for (std::size_t i = 0; i <= Lookup::max_candidates; ++i) {
    const PublicKey key{derive("candidate", {encode(i)})};
    lookup.seed(make_contact(key, client.core().self.network.id_of(key), route_to(router).remote));
  }
  EXPECT_EQ(lookup.candidates(), Lookup::max_candidates);
}

TEST_F(Limits, ExtraPortsAndPathsOfALink) {
  PacketMux& mux = bed.add_unjoined({}, bed.options()).core().rpc().mux();
  std::vector<std::shared_ptr<SidePort>> ports;
  while (auto port = mux.open_side_port()) ports.push_back(port);
  EXPECT_EQ(ports.size(), PacketMux::max_side_ports);

  Link link(mux, true, 30s);
  link.bind({}, 1);
  for (std::uint16_t i = 1; i <= Link::max_paths + 1; ++i)
    link.add_path({{route_to(router).remote.address, i}}, 100 + i, 1ms);
  std::size_t kept = 0;
  for (Channel circuit = 101; circuit <= 101 + Link::max_paths; ++circuit)
    kept += link.has_circuit(circuit) ? 1 : 0;
  EXPECT_EQ(kept, Link::max_paths);
}

TEST_F(Limits, TcpConnectionsOfOneAddressAndOfAll) {
  std::vector<std::unique_ptr<TcpConnection>> connections;
  std::size_t closed = 0;
  const auto open = [&](Member& from, std::size_t count) {
    for (std::size_t i = 0; i < count; ++i) {
      connections.push_back(from.core().runtime->connect_tcp({}, route_to(router).remote));
      connections.back()->start([&closed](ByteView bytes) { closed += bytes.empty() ? 1 : 0; });
    }
    bed.world.run_for(1s);
  };
  open(client, TcpTransport::max_inbound_per_address + 1);
  EXPECT_EQ(closed, 1U);
  for (int host = 1; host < 8; ++host) open(bed.add_unjoined({}, bed.options()), 64);
  EXPECT_EQ(closed, 1U);
  open(bed.add_unjoined({}, bed.options()), 1);
  EXPECT_EQ(closed, 2U);
}

TEST_F(Limits, TcpConnectionsThatANodeMakes) {
  const Member& server = bed.add_unjoined({}, bed.options());
  std::vector<std::unique_ptr<Resource>> held;
  std::size_t closed = 0;
  for (std::uint16_t port = 1; port <= TcpTransport::max_outbound + 1; ++port) {
    held.push_back(
        server.core().runtime->listen_tcp({{}, port}, [&](auto connection, const Endpoint&) {
          connection->start([&closed](ByteView bytes) { closed += bytes.empty() ? 1 : 0; });
          held.push_back(std::move(connection));
        }));
    Bytes packet(min_datagram_size);
    client.core().rpc().mux().send({{route_to(server).remote.address, port}, tcp_outbound}, packet);
    bed.world.run_for(100ms);
  }
  EXPECT_EQ(closed, 1U);
}

TEST_F(Limits, TcpConnectionsToHomesGiveWayLast) {
  Member& blocked = bed.add(Site::udp_blocked);
  bed.world.run_for(5s);
  for (std::size_t i = 0; i < TcpTransport::max_outbound; ++i) {
    Bytes packet(min_datagram_size);
    const Endpoint other = route_to(bed.add_unjoined({}, bed.options())).remote;
    blocked.core().rpc().mux().send({other, tcp_outbound}, packet);
  }
  bed.world.run_for(1s);
  EXPECT_FALSE(bed.finish(bed.add().node.ping(blocked.id())).error());
}

TEST_F(Limits, BytesThatWaitForATcpConnection) {
  // Real sockets, since the simulator's have no queue. The context never runs, so nothing is read.
  asio::io_context io;
  NodeOptions options;
  options.network.difficulty = 0;
  options.listen = "127.0.0.1:0";
  const Node node(io.get_executor(), options);
  PacketMux& mux = NodeAccess::core(node)->rpc().mux();
  std::size_t sent = 0;
  for (; sent < 16 << 20 && node.statistics().drops.at("queue_full") == 0; sent += 1024) {
    Bytes packet(1024);
    mux.send({mux.local(), tcp_outbound}, packet);
  }
  // The kernel may take a part too.
  EXPECT_GE(sent, 512U << 10);
  EXPECT_LT(sent, 16U << 20);
}

TEST_F(Limits, ContactsBeingChecked) {
  std::vector<Member*> strangers;
  while (strangers.size() <= 64) strangers.push_back(&bed.add_unjoined({}, bed.options()));
  std::set<Address> called;
  bed.fabric().tap = [&](SimHost&, SimPacket& packet) {
    called.insert(packet.to.address);
    return false;
  };
  for (const Member* one : strangers)
    router.core().overlay_network().overlay.consider(
        {key_of(*one), one->id(), 1, route_to(*one), true, true});
  bed.world.run_for(1ms);
  bed.fabric().tap = nullptr;
  EXPECT_EQ(called.size(), 64U);
}

TEST_F(Limits, UnsentBytesOfAStream) {
  auto streams = bed.pair(client, router);
  client.host.link().down = true;
  const std::string text(StreamState::max_unsent + 1, 'x');
  EXPECT_EQ(bed.wait(streams.first.async_write_some(asio::buffer(text), asio::use_awaitable)),
            StreamState::max_unsent);
}

TEST_F(Limits, CircuitsOfOneNodeAndOfARelay) {
  Relay relay(router.core().rpc().mux(), Relay::max_per_node + 1, 0);
  const auto propose = [&](const NodeId& caller, const NodeId& callee, Channel channel) {
    return relay.propose({caller, {}, channel}, {callee}, 1).has_value();
  };
  for (Channel i = 1; i <= Relay::max_per_node; ++i)
    ASSERT_TRUE(propose(client.id(), router.id(), i));
  EXPECT_FALSE(propose(client.id(), NodeId(), 1000));
  EXPECT_TRUE(propose(NodeId({1}), NodeId({2}), 1));
  EXPECT_FALSE(propose(NodeId({3}), NodeId({4}), 1));
  relay.release_all({});
}

TEST_F(Limits, RateOfARelay) {
  Testbed capped(0);
  NodeOptions options = capped.options();
  options.max_relay_rate = 500'000;
  capped.routers.push_back(&capped.add({}, options));
  Member& sender = capped.add(Site::symmetric);
  auto streams = capped.pair(sender, capped.add(Site::udp_blocked));
  const Duration start = capped.world.now();
  capped.start(write_all(streams.first, noise(3'000'000)));
  capped.read(streams.second, 3'000'000);
  EXPECT_GT(capped.world.now() - start, 5500ms);
  EXPECT_LT(capped.world.now() - start, 12s);
  EXPECT_GT(capped.router(0).node.statistics().drops.at("relay_rate"), 0U);
}

TEST_F(Limits, PacketsThatPoseAsProbesCountAgainstARelaysRate) {
  Relay relay(router.core().rpc().mux(), 1, 10'000);
  const Member& sink = bed.add_unjoined({}, bed.options());
  const Channel entry =
      relay.propose({client.id(), route_to(client), 1}, {sink.id(), route_to(sink)}, 1)
          .value()
          .caller;
  relay.confirm(entry, 2);
  const Route to = route_to(router);
  for (int i = 0; i < 1000; ++i) {
    Bytes packet(99);
    write_channel_header(packet, Kind::probe, entry);
    client.core().rpc().mux().send(to, packet);
  }
  bed.world.run_for(1s);
  EXPECT_GT(drops("relay_rate"), 0U);
  EXPECT_LE(router.node.statistics().bytes_relayed, 10'100U);
  relay.release_all(route_to(sink));
}

TEST_F(Limits, SignalsOnTheirWayToOneClientAndToAll) {
  constexpr std::size_t share = HomeService::max_deliveries_per_client;
  std::vector<const Member*> silent;
  while (silent.size() <= HomeService::max_deliveries / share) silent.push_back(&bed.add());
  for (const Member* one : silent) one->host.link().down = true;
  bed.wait(client.core().rpc().call({key_of(router), route_to(router), Method::ping}));
  const auto write = [&](const Member& to, std::size_t count) {
    wire::Forward forward;
    forward.set_target(field_of(to.id().bytes()));
    forward.set_instance(to.core().self.instance);
    for (std::size_t i = 0; i < count; ++i) {
      client.core().rpc().notify(
          {key_of(router), route_to(router), Method::forward, forward.SerializeAsString()});
    }
  };
  write(*silent[1], share + 1);
  for (const Member* one : std::span(silent).subspan(2)) write(*one, share);
  bed.world.run_for(100ms);
  EXPECT_EQ(drops("limit_reached"), 1U);
  write(*silent[0], 1);
  bed.world.run_for(100ms);
  EXPECT_EQ(drops("limit_reached"), 2U);
}

TEST_F(Limits, PortSearchesAreOneAtATimeAndThenRationed) {
  SearchPermit permit;
  const Time now = Time() + 1h;
  std::shared_ptr<void> held = permit.take(now);
  EXPECT_FALSE(permit.take(now));
  held.reset();
  int granted = 1;
  while (permit.take(now)) ++granted;
  EXPECT_EQ(granted, 12);
  EXPECT_FALSE(permit.take(now + 9s));
  EXPECT_TRUE(permit.take(now + 11s));
}

TEST_F(Limits, RoundsOfPunchingThatComeTooFastAreIgnored) {
  offer(client, 7);
  const auto punch = [&](std::uint32_t round) {
    wire::Punch message;
    message.set_nonce(field_of(encode(std::uint64_t{7})) + field_of(encode(std::uint64_t{7})));
    message.set_round(round);
    return write_to(router, client, Subject::punch, message.SerializeAsString());
  };
  const Duration start = bed.world.now();
  for (std::uint32_t round = 0; round < 6; ++round) EXPECT_TRUE(punch(round).authentic);
  EXPECT_GE(bed.world.now() - start, 1s);
}

TEST_F(Limits, AFloodOfHandshakesFromNewKeysHoldsFewPlacesAndAnHonestPeerConnects) {
  for (std::size_t key = 0; key < ConnectionManager::max_pending + 20; ++key) {
    Member& stranger = bed.add_unjoined({.link = {.delay = 1ms}}, bed.options());
    ASSERT_FALSE(offer(stranger, key).error);
  }
  EXPECT_EQ(router.node.status().sessions, ConnectionManager::max_pending);
  bed.serve_echo(router);
  EXPECT_EQ(bed.echo(client, router.id()), "hello");
  // Those that never spoke go after 25 s, and a session with no stream after a minute.
  bed.world.run_for(26s);
  EXPECT_EQ(router.node.status().sessions, 1U);
  bed.world.run_for(33s);
  EXPECT_EQ(client.node.status().sessions, 1U);
  bed.world.run_for(2s);
  EXPECT_EQ(client.node.status().sessions, 0U);
}

TEST_F(Limits, ABurstOfHandshakesHoldsMorePlacesForAMoment) {
  router.host.link().delay = 100us;
  for (std::uint64_t key = 0; key < 35; ++key) {
    Member& stranger = bed.add_unjoined({.link = {.delay = 100us}}, bed.options());
    for (std::uint64_t nonce = 1; nonce <= 30; ++nonce) ASSERT_FALSE(offer(stranger, nonce).error);
  }
  EXPECT_EQ(router.node.status().sessions, ConnectionManager::max_pending_in_burst);
  bed.world.run_for(ConnectionManager::handshake_grace);
  ASSERT_FALSE(offer(client, 1).error);
  EXPECT_EQ(router.node.status().sessions, ConnectionManager::max_pending);
}

TEST_F(Limits, SessionsOfANodeOfWhichAnUnusedOneGivesWay) {
  const auto busy = bed.pair(client, router);
  Member& idle = bed.add(Site::open);
  bed.wait(client.node.ping(idle.id()));
  bed.world.run_for(2s);
  const auto dial = [&](std::size_t number) {
    NodeId::Bytes bytes{};
    store(bytes.data() + 8, number);
    return bed.start(client.node.connect(NodeId(bytes), "x"));
  };
  // Dials count as sessions, for as long as they search.
  client.core().overlay_network().resolver.sources[{}] = [](Search& search, const NodeId&) {
    search.hold_open(1s);
    return nullptr;
  };
  for (std::size_t i = 2; i <= ConnectionManager::max_connections; ++i) dial(i);
  const Job past = dial(1);
  bed.world.run_for(0s);
  EXPECT_EQ(past.error(), Error::limit_reached);
  EXPECT_EQ(client.node.status().sessions, ConnectionManager::max_connections);
  EXPECT_FALSE(client.core().connections().find(idle.id()));
  EXPECT_TRUE(client.core().connections().find(router.id()));
}

TEST_F(Limits, AFullSessionTableTakesFromTheIdThatHoldsTheMost) {
  const auto busy = bed.pair(client, router);
  Member& caller = bed.add(Site::open);
  bed.serve_echo(client);
  // A strategy of its own gives each dial a session of its own.
  const auto hold = [](ChannelSteps& steps) { return steps.sleep(1min); };
  for (std::size_t i = 1; i < ConnectionManager::max_connections; ++i) {
    NodeId::Bytes bytes{};
    store(bytes.data() + 8, i / ConnectionManager::max_connections_per_id);
    const ChannelStrategy strategy(hold);
    bed.start(client.node.connect(NodeId(bytes), "x", strategy));
  }
  bed.world.run_for(0s);
  ASSERT_EQ(client.node.status().sessions, ConnectionManager::max_connections);
  EXPECT_EQ(bed.echo(caller, client.id()), "hello");
  EXPECT_EQ(client.node.status().sessions, ConnectionManager::max_connections);
  EXPECT_TRUE(client.core().connections().find(router.id()));
}

TEST_F(Limits, AFloodOfJunkLeavesNothingAndEarnsOnlyCookies) {
  Member& stranger = bed.add_unjoined({}, bed.options());
  for (std::uint64_t i = 0; i < 2000; ++i) {
    const std::string text = noise(24 + i % 1400, i);
    Bytes junk(text.begin(), text.end());
    // All kinds but `hello`, which any holder of the network's key may send.
    junk[0] = static_cast<std::uint8_t>(i % 2 == 0 ? Kind::control : static_cast<Kind>(i % 5));
    stranger.core().rpc().mux().send(route_to(router), junk);
  }
  bed.serve_echo(router);
  EXPECT_EQ(bed.echo(client, router.id()), "hello");
  EXPECT_LE(stranger.host.traffic().packets_received, drops("limit_reached"));
  EXPECT_EQ(
      drops("malformed") + drops("unauthentic") + drops("unknown_channel") + drops("limit_reached"),
      2000U);
}

TEST_F(Limits, DatagramsThatNobodyReceives) {
  DatagramSocket near = client.node.datagrams("voice");
  const DatagramSocket far = router.node.datagrams("voice");
  for (std::size_t i = 0; i <= Service::max_waiting_datagrams; ++i)
    bed.wait(near.send(router.id(), "x"));
  bed.world.run_for(5s);
  EXPECT_EQ(drops("queue_full"), 1U);

  Session& session = *client.core().connections().find(router.id())->session();
  for (std::size_t i = 0; i <= Session::max_queued_datagrams; ++i) {
    EXPECT_EQ(session.can_send_datagram(), i < Session::enough_queued_datagrams);
    session.send_datagram({bytes_of("\1xx")});
  }
  EXPECT_EQ(client.node.statistics().drops.at("queue_full"), 1U);
}

TEST_F(Limits, RequestsThatNobodyAcceptsOrAnswers) {
  const RequestListener listener = router.node.listen_for_requests("slow");
  std::vector<Job> jobs;
  for (std::size_t i = 0; i < Service::max_waiting; ++i) {
    jobs.push_back(bed.start(client.node.request(router.id(), "slow", "")));
    bed.world.run_for(10ms);
  }
  EXPECT_EQ(bed.finish(client.node.request(router.id(), "slow", "")).error(), Error::limit_reached);
  bed.world.run_for(12s);
  EXPECT_EQ(jobs.back().error(), asio::error::timed_out);
}

TEST_F(Limits, OpenChallengesPushOutTheOldest) {
  RequestListener listener = router.node.listen_for_requests("x");
  for (std::size_t i = 0; i <= Requests::max_exchanges; ++i)
    ASSERT_FALSE(write_to(router, client, Subject::challenge, "x").error);
  EXPECT_EQ(router.core().requests().exchanges(), Requests::max_exchanges);
}

TEST_F(Limits, NoRequestMakesANodeSendToAnAddressThatDidNotAsk) {
  const Member& bystander = bed.add_unjoined({}, bed.options());
  const Endpoint there = route_to(bystander).remote;
  const std::string contact = make_contact(key_of(bystander), bystander.id(), there).encode();
  // Every method, with the bystander's address or contact in each of its first fields.
  for (int method = 0; method <= static_cast<int>(Method::friend_result); ++method) {
    for (const std::string& value : {there.encode(), contact}) {
      for (int field = 1; field <= 4; ++field) {
        const std::string body =
            std::string{static_cast<char>(field << 3 | 2), static_cast<char>(value.size())} + value;
        bed.wait(client.core().rpc().call(
            {key_of(router), route_to(router), static_cast<Method>(method), body}));
      }
    }
  }
  wire::DialBack dial_back;
  dial_back.set_port(there.port);
  bed.wait(client.core().rpc().call(
      {key_of(router), route_to(router), Method::dial_back, dial_back.SerializeAsString()}));
  bed.world.run_for(1min);
  EXPECT_EQ(bystander.host.traffic().packets_received, 0U);
}

}  // namespace
}  // namespace warren::test
