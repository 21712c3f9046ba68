#include <warren/nat.pb.h>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

class Strategies : public testing::Test {
 protected:
  Task<Stream> dial(Site kind, const ChannelStrategy& strategy) {
    alice = &bed.add(kind);
    bob = &bed.add(kind);
    bed.serve_echo(*bob);
    return alice->node.connect(bob->id(), "echo", strategy);
  }

  std::size_t circuits() {
    std::size_t count = 0;
    for (Member* router : bed.routers) count += router->node.status().circuits;
    return count;
  }

  Testbed bed;
  Member* alice = nullptr;
  Member* bob = nullptr;
};

TEST_F(Strategies, AutoStartsRelayedAndMovesInMidStream) {
  Member& sender = bed.add();
  Flow flow(bed, sender, bed.add());
  EXPECT_FALSE(flow.direct());
  EXPECT_TRUE(flow.becomes_direct(3s));
  EXPECT_LT(flow.stall_from_now(), 1s);
  bed.world.run_for(5s);
  EXPECT_EQ(circuits(), 0);
  EXPECT_TRUE(flow.finish_intact());
}

TEST_F(Strategies, DirectFirstRelaysOnlyAfterPunchingFails) {
  EXPECT_EQ(bed.wait(dial(Site::port_restricted, ChannelStrategy::direct_first())).path().kind,
            Path::Kind::direct);
  EXPECT_EQ(circuits(), 0);
  EXPECT_EQ(bed.wait(dial(Site::symmetric, ChannelStrategy::direct_first())).path().kind,
            Path::Kind::relayed);
}

TEST_F(Strategies, DirectOnlyFailsWhereOnlyARelayWouldWork) {
  EXPECT_EQ(bed.wait(dial(Site::port_restricted, ChannelStrategy::direct_only())).path().kind,
            Path::Kind::direct);
  EXPECT_EQ(bed.finish(dial(Site::symmetric, ChannelStrategy::direct_only())).error(),
            Error::no_direct_path);
  EXPECT_EQ(circuits(), 0);
}

TEST_F(Strategies, RelayOnlyStaysRelayedEvenBetweenReachableNodes) {
  for (const Site kind : {Site::port_restricted, Site::open}) {
    const Stream stream = bed.wait(dial(kind, ChannelStrategy::relay_only()));
    bed.world.run_for(1min);
    EXPECT_EQ(stream.path().kind, Path::Kind::relayed);
  }
}

TEST_F(Strategies, NodeThatIsRelayOnlyRefusesDirectPathsToCallers) {
  NodeOptions options = bed.options();
  options.strategy = ChannelStrategy::relay_only();
  Member& caller = bed.add();
  Flow flow(bed, caller, bed.add(bed.site(Site::open), options));
  EXPECT_FALSE(flow.becomes_direct(10s));
  EXPECT_TRUE(flow.finish_intact());
}

TEST_F(Strategies, UserCanWriteOne) {
  std::vector<std::string> story;
  const ChannelStrategy patient(
      [&story](ChannelSteps& steps) -> Task<> {  // NOLINT(*-capturing-lambda-coroutines)
        const bool relayed = co_await steps.relay();
        story.emplace_back(relayed ? "relayed" : "no relay");
        co_await steps.sleep(10s);
        const bool punched = co_await steps.punch();
        story.emplace_back(punched ? "punched" : "no punch");
      });
  const Stream stream = bed.wait(dial(Site::port_restricted, patient));
  bed.world.run_for(9s);
  EXPECT_EQ(stream.path().kind, Path::Kind::relayed);
  bed.world.run_for(3s);
  EXPECT_EQ(stream.path().kind, Path::Kind::direct);
  EXPECT_EQ(story, (std::vector<std::string>{"relayed", "punched"}));
}

Task<> direct_after_a_pause(ChannelSteps& steps) {
  co_await steps.relay();
  co_await steps.sleep(Search::time_limit + 500ms);
  co_await steps.direct();
}

TEST_F(Strategies, LaterStepSearchesAgainWhenTheFirstSearchHasRunOutOfTime) {
  // Callers come first, so that they learn of the server only from its homes.
  std::array<Member*, 8> callers{};
  for (Member*& caller : callers) caller = &bed.add();
  Member& server = bed.add(Site::open);
  bed.serve_echo(server);
  bed.world.run_for(10s);
  const ChannelStrategy patient(direct_after_a_pause);
  for (Member* caller : callers) {
    const Stream stream = bed.wait(caller->node.connect(server.id(), "echo", patient));
    bed.world.run_for(8s);
    EXPECT_EQ(stream.path().kind, Path::Kind::direct);
  }
}

TEST_F(Strategies, RelaySeesNoPlaintextThoughItHasTheNetworkKey) {
  const std::string secret = "attack at dawn";
  const Mask mask(bed.router(0).core().self.network.key());
  std::size_t relayed_bytes = 0;
  bed.fabric().tap = [&](SimHost&, SimPacket& packet) {
    Bytes unmasked = packet.bytes;
    EXPECT_TRUE(mask.remove(unmasked));
    EXPECT_EQ(text_of(unmasked).find(secret), std::string::npos);
    relayed_bytes += unmasked.size();
    return true;
  };
  Member& client = bed.add(Site::symmetric);
  Member& server = bed.add(Site::symmetric);
  // A home decrypts its control messages, so it gets to read the signals in them too.
  int signals = 0;
  Listener listener = server.node.listen(secret);
  const Key home_key =
      server.core().rpc().pair_key(server.core().overlay_network().homes.contacts()[0].key).value();
  const auto plain_tap = bed.fabric().tap;
  bed.fabric().tap = [&](SimHost& sender, SimPacket& packet) {
    Bytes unmasked = packet.bytes;
    if (mask.remove(unmasked) && kind_of(unmasked) == detail::Kind::control) {
      if (const auto plain = open_box(home_key, ByteView(unmasked).subspan(1, 32),
                                      ByteSpan(unmasked).subspan(33))) {
        ++signals;
        EXPECT_EQ(text_of(*plain).find(secret), std::string::npos);
      }
    }
    return plain_tap(sender, packet);
  };
  Stream near = bed.wait(client.node.connect(server.id(), secret));
  Stream far = bed.wait(listener.accept());
  std::string text;
  while (text.size() < 100'000) text += secret;
  bed.write(near, text);
  EXPECT_TRUE(bed.read(far, text.size()) == text);
  EXPECT_EQ(near.path().kind, Path::Kind::relayed);
  EXPECT_GT(relayed_bytes, 2 * text.size());
  EXPECT_GT(signals, 0);
  bed.fabric().tap = nullptr;
}

TEST_F(Strategies, HomeThatAnswersInItsClientsPlaceIsNotBelieved) {
  Member& client = bed.add();
  Member& server = bed.add();
  bed.serve_echo(server);
  int forgeries = 0;
  const auto forge_at = [&](Member& home) {
    Rpc& rpc = home.core().rpc();
    rpc.serve<wire::Forward>(Method::forward, Rpc::Effect::none,
                             [&](const Caller& caller, const wire::Forward& request) {
                               ++forgeries;
                               wire::Forwarded answer;
                               answer.set_signal(request.signal());
                               answer.set_circuit(1);
                               rpc.reply(caller, answer.SerializeAsString());
                             });
  };
  const std::vector<NodeId> homes = server.node.status().homes;
  forge_at(bed.member(homes[0]));
  forge_at(bed.member(homes[1]));
  EXPECT_EQ(bed.echo(client, server.id()), "hello");
  for (Member* router : bed.routers) forge_at(*router);
  EXPECT_EQ(bed.finish(bed.add().node.connect(server.id(), "echo")).error(), Error::peer_not_found);
  EXPECT_GE(forgeries, 3);
}

}  // namespace
}  // namespace warren::test
