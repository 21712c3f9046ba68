#include "support/testbed.hpp"

namespace warren::test {
namespace {

/// The transport alone, on a simulated host.
struct Bare {
  Bare(Testbed& bed, const Network& network, std::uint8_t seed)
      : host(bed.world.add_host()),
        runtime(make_sim_runtime(SimAccess::host(host))),
        self(NetworkKey(network), find_seed(NetworkKey(network), Key{seed}, 1), seed),
        mux(*runtime, self.network.key(), {}, true),
        rpc(mux, self) {}

  Endpoint endpoint() const { return {SimAccess::host(host).v4, mux.local().port}; }
  const PublicKey& key() const { return self.keys.public_key(); }

  sim::Host host;
  std::shared_ptr<Runtime> runtime;
  Self self;
  PacketMux mux;
  Rpc rpc;
};

class Control : public testing::Test {
 protected:
  Control() {
    server.rpc.serve(Method::attach, Rpc::Effect::changes_state,
                     [this](const Caller& caller, std::string_view) {
                       ++changes;
                       server.rpc.reply(caller, "done");
                     });
    server.rpc.serve(
        Method::find, Rpc::Effect::none,
        [this](const Caller& caller, std::string_view) { server.rpc.reply(caller, noise(1000)); });
    bed.fabric().tap = [this](SimHost&, SimPacket& packet) {
      if (packet.to == server.endpoint()) requests.push_back(packet);
      return true;
    };
  }

  Reply call(Bare& from, Method method, SocketId socket = main_socket) {
    return bed.wait(from.rpc.call({server.key(), {server.endpoint(), socket}, method}));
  }

  void inject(const SimPacket& packet) {
    bed.fabric().inject(packet);
    bed.world.run_for(1s);
  }

  Testbed bed{0};
  Network network{"test", "", 6};
  Bare server{bed, network, 1};
  Bare client{bed, network, 2};
  int changes = 0;
  std::vector<SimPacket> requests;
};

TEST_F(Control, CallIsAnsweredOverUdpAndTcp) {
  EXPECT_EQ(call(client, Method::attach).observed, client.endpoint());
  EXPECT_EQ(call(client, Method::attach, tcp_outbound).body, "done");
  EXPECT_EQ(changes, 2);
  EXPECT_EQ(call(client, static_cast<Method>(200)).error, Error::refused);
}

/// Junk under an admissible key, each packet from a new address.
class Flooded : public Control {
 protected:
  void send_junk(std::size_t count) {
    for (std::size_t i = 0; i < count; ++i) {
      Bytes junk(200, static_cast<std::uint8_t>(Kind::control));
      std::ranges::copy(flooder.key(), junk.begin() + 1);
      mask.apply(junk);
      bed.fabric().inject({{Address::v4(++source), 1}, server.endpoint(), junk});
    }
  }
  /// Amid 10,000 packets of junk a second.
  Reply call_amid_junk(bool cookies_arrive) {
    bed.fabric().tap = [&](SimHost&, SimPacket& packet) {
      Bytes plain = packet.bytes;
      if (packet.to != client.endpoint() || !mask.remove(plain) || kind_of(plain) != Kind::cookie)
        return true;
      ++cookies;
      return cookies_arrive;
    };
    for (int i = 0; i < 333; ++i) {
      send_junk(1);
      bed.world.run_for(100us);
    }
    std::optional<Reply> reply;
    client.rpc.start({server.key(), {server.endpoint()}, Method::attach},
                     [&reply](const Reply& one) { reply = one; });
    while (!reply) {
      send_junk(1);
      bed.world.run_for(100us);
    }
    bed.fabric().tap = nullptr;
    return reply.value();
  }
  std::uint64_t drops(Drop cause) const {
    return server.runtime->monitor.drops[static_cast<std::size_t>(cause)];
  }

  Bare flooder{bed, network, 3};
  Mask mask{server.self.network.key()};
  std::uint32_t source = 0x09000000;
  std::size_t cookies = 0;
};

TEST_F(Flooded, JunkPastItsBudgetCostsNoKeyAgreement) {
  send_junk(JunkFilter::UnvalidatedBudget::burst + 50);
  bed.world.run_for(100ms);
  EXPECT_EQ(drops(Drop::unauthentic), JunkFilter::UnvalidatedBudget::burst);
  EXPECT_EQ(drops(Drop::limit_reached), 50U);
}

TEST_F(Flooded, AStrangerGetsThroughWithACookie) {
  EXPECT_EQ(call_amid_junk(false).error, asio::error::timed_out);
  cookies = 0;
  EXPECT_EQ(call_amid_junk(true).body, "done");
  EXPECT_EQ(cookies, 1U);
}

TEST_F(Flooded, AKnownPeerNeedsNoCookie) {
  server.rpc.is_known = [this](const NodeId& id) { return id == client.self.id; };
  EXPECT_EQ(call_amid_junk(false).body, "done");
  EXPECT_EQ(cookies, 0U);
}

TEST_F(Flooded, ANodeThatAnswersOnlyFriendsSendsNoCookie) {
  server.rpc.restrict_to([this](const PublicKey& key) { return key == flooder.key(); });
  send_junk(2 * JunkFilter::UnvalidatedBudget::burst);
  bed.world.run_for(1s);
  EXPECT_GT(drops(Drop::limit_reached), 0U);
  EXPECT_EQ(server.host.traffic().packets_sent, 0U);
}

TEST(Cookie, IsGoodForOneAddressAndAShortTime) {
  Cookies cookies(Key{1});
  Random random(Key{});
  Cookies::Reply buffer;
  const Time now = Time() + 1h;
  const RequestNonce given =
      Cookies::read_reply(cookies.reply(buffer, 7, Address::v4(1), now, random));
  EXPECT_EQ(given.call, 7U);
  EXPECT_TRUE(cookies.is_valid(given.cookie, Address::v4(1), now + Cookies::period));
  EXPECT_FALSE(cookies.is_valid(given.cookie, Address::v4(1), now + 2 * Cookies::period));
  EXPECT_FALSE(cookies.is_valid(given.cookie, Address::v4(2), now));
  EXPECT_FALSE(Cookies(Key{2}).is_valid(given.cookie, Address::v4(1), now));
  std::size_t replies = 1;
  while (!cookies.reply(buffer, 7, Address::v4(1), now, random).empty()) ++replies;
  EXPECT_EQ(replies, Cookies::ReplyBudget::burst);
}

TEST(JunkFilter, NeitherForgedJunkNorRepeatedJunkShutsOutAValidatedAddress) {
  JunkFilter filter;
  const Time now = Time() + 1h;
  const auto flood = [&](std::uint32_t address, bool validated) {
    std::size_t agreements = 0;
    for (; filter.admits(Address::v4(address), validated, now); ++agreements)
      filter.note_junk(Address::v4(address), validated, now);
    return agreements;
  };
  EXPECT_EQ(flood(1, false), 1 + JunkFilter::SuspectBudget::burst);
  EXPECT_EQ(flood(2, true), 1U);
  EXPECT_TRUE(filter.admits(Address::v4(1), true, now));
}

TEST_F(Control, ReplayFromAnyAddressChangesNothing) {
  call(client, Method::attach);
  for (SimPacket packet : std::vector(requests)) {
    inject(packet);
    ++packet.from.port;
    inject(packet);
  }
  EXPECT_EQ(changes, 1);
}

TEST_F(Control, ReplayChangesNothingAfterItsWindowIsForgotten) {
  call(client, Method::attach);
  const std::vector<SimPacket> recorded = requests;
  for (Instance restart = 100; restart < 110; ++restart) {
    client.self.instance = restart;
    ASSERT_TRUE(call(client, Method::attach));
  }
  for (const SimPacket& packet : recorded) inject(packet);
  EXPECT_EQ(changes, 11);
}

TEST_F(Control, AnyTamperedByteVoidsARequest) {
  call(client, Method::find);
  SimPacket held;
  bed.fabric().tap = [&](SimHost&, SimPacket& packet) {
    held = packet;
    return false;
  };
  call(client, Method::attach);
  const SimPacket genuine = held;
  for (std::size_t at = 0; at < genuine.bytes.size(); ++at) {
    SimPacket tampered = genuine;
    tampered.bytes[at] ^= 0x40;
    inject(tampered);
  }
  EXPECT_EQ(changes, 0);
  inject(genuine);
  EXPECT_EQ(changes, 1);
}

TEST_F(Control, UnprovenAddressGetsAtMostThreeTimesItsBytes) {
  EXPECT_EQ(call(client, Method::find).body, noise(1000));
  const sim::Host victim = bed.world.add_host();
  std::size_t spent = 0;
  for (SimPacket packet : std::vector(requests)) {
    packet.from.address = SimAccess::host(victim).v4;
    spent += packet.bytes.size();
    inject(packet);
  }
  EXPECT_GT(victim.traffic().bytes_received, 0);
  EXPECT_LE(victim.traffic().bytes_received, 3 * spent);
}

TEST_F(Control, KeyWithTooLittleWorkOrOfAnotherNetworkGetsNoAnswer) {
  Bare lazy(bed, {"test", "", 0}, 13);
  ASSERT_LT(leading_zero_bits(lazy.self.id), 6);
  Bare foreign(bed, {"other", "", 0}, 4);
  EXPECT_EQ(call(lazy, Method::find).error, asio::error::timed_out);
  EXPECT_EQ(call(foreign, Method::find).error, asio::error::timed_out);
  EXPECT_EQ(server.host.traffic().packets_sent, 0);
  EXPECT_EQ(bed.wait(server.rpc.call({lazy.key(), {lazy.endpoint()}, Method::ping})).error,
            Error::authentication_failed);
}

TEST_F(Control, NodeAtTheAddressCannotAnswerForAnotherKey) {
  EXPECT_EQ(
      bed.wait(client.rpc.call({Bare(bed, network, 5).key(), {server.endpoint()}, Method::attach}))
          .error,
      asio::error::timed_out);
  EXPECT_EQ(changes, 0);
}

/// A session whose link is in order, so that only TLS stands between a man in the middle and it.
struct BareSession {
  BareSession(Bare& node, bool client)
      : context(*node.runtime, node.self), link(node.rpc.mux(), client, 30s) {}

  void start(const BareSession& other, const Endpoint& at, const PublicKey& expected, bool client) {
    link.bind(Key{9}, other.link.channel());
    session = make_session(context, link, expected, client);
    link.add_path({at}, 0, 40ms);
  }

  SessionContext context;
  Link link;
  std::unique_ptr<Session> session;
};

TEST_F(Control, SessionNeedsTheExpectedKeyAtBothEnds) {
  const PublicKey stranger = KeyPair({7}).public_key();
  for (const auto& [wanted_server, wanted_client] :
       {std::pair(server.key(), client.key()), std::pair(stranger, client.key()),
        std::pair(server.key(), stranger)}) {
    BareSession near(client, true);
    BareSession far(server, false);
    far.start(near, client.endpoint(), wanted_client, false);
    near.start(far, server.endpoint(), wanted_server, true);
    bed.world.run_for(2s);
    const bool honest = wanted_server != stranger && wanted_client != stranger;
    const std::error_code expected = honest ? std::error_code() : Error::authentication_failed;
    EXPECT_EQ(near.session->established(), honest);
    EXPECT_EQ(far.session->established(), honest);
    EXPECT_EQ(near.session->error(), expected);
    EXPECT_EQ(far.session->error(), expected);
  }
}

// ngtcp2 1.x aborts the process if it is given an earlier time than before.
TEST_F(Control, LateFirstAnswerDoesNotTurnQuicsClockBack) {
  BareSession near(client, true);
  BareSession far(server, false);
  near.session = make_session(near.context, near.link, server.key(), true);
  const Bytes offered = near.session->write_client_flight();
  bed.world.run_for(100ms);
  far.start(near, client.endpoint(), client.key(), false);
  const Bytes answer = far.session->answer_client_flight(offered);
  ASSERT_FALSE(answer.empty());
  // The new path has QUIC read the clock.
  near.link.bind(Key{9}, far.link.channel());
  near.link.add_path({server.endpoint()}, 0, 40ms);
  bed.world.run_for(1ms);
  near.session->take_server_flight(answer, 40ms);
  bed.world.run_for(2s);
  EXPECT_TRUE(near.session->established());
  EXPECT_TRUE(far.session->established());
}

}  // namespace
}  // namespace warren::test
