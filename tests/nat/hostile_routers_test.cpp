// Homes that stall circuits, and routers that deny dial-backs.
#include <warren/nat.pb.h>

#include "sim/attackers.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

/// Two nodes that only a relay can join. Relays in `stalling` pass all but the session's data.
class StalledCircuit : public testing::Test {
 public:
  StalledCircuit() {
    bed.fabric().tap = [this](SimHost&, SimPacket& packet) {
      return !stalling.contains(packet.from.address) || gang.lets_pass(packet.bytes);
    };
  }
  StalledCircuit(const StalledCircuit&) = delete;
  StalledCircuit& operator=(const StalledCircuit&) = delete;
  ~StalledCircuit() override { bed.fabric().tap = nullptr; }

  NodeOptions relayed() const {
    NodeOptions options = bed.options();
    options.strategy = ChannelStrategy::relay_only();
    return options;
  }
  void stall(const Stream& stream) {
    stalling.insert(parse_endpoint(stream.path().address).address);
  }
  Duration time_to_pass(Stream& from, Stream& to) {
    const Time start = bed.fabric().now();
    bed.write(from, "hello");
    EXPECT_EQ(bed.read(to, 5), "hello");
    return bed.fabric().now() - start;
  }

  Testbed bed;
  bench::Gang gang{bench::Attack::stall, bed.options().network, 1};
  std::set<Address> stalling;
  Member& alice = bed.add(bed.site(Site::port_restricted), relayed());
  Member& bob = bed.add(bed.site(Site::port_restricted), relayed());
};

TEST_F(StalledCircuit, IsLeftWhicheverEndIsSending) {
  auto [near, far] = bed.pair(alice, bob);
  bed.world.run_for(5s);
  stall(near);
  EXPECT_LE(time_to_pass(near, far), 5s);
  bed.world.run_for(5s);
  stall(near);
  EXPECT_EQ(stalling.size(), 2);
  EXPECT_LE(time_to_pass(far, near), 8s);
}

TEST_F(StalledCircuit, IsLeftThoughTheSessionHasBackedOff) {
  for (Member* member : {&alice, &bob}) member->host.link().delay = 60ms;
  auto [near, far] = bed.pair(alice, bob);
  bed.world.run_for(5s);
  for (const NodeId& home : bob.node.status().homes)
    stalling.insert(SimAccess::host(bed.member(home).host).v4);
  std::set<std::string> tried;
  bed.write(near, "hello");
  const auto tried_all = [&] {
    tried.insert(near.path().address);
    return tried.size() == 3;
  };
  EXPECT_TRUE(bed.run_until(tried_all, 5s));
}

TEST_F(StalledCircuit, IsUsedAgainIfNoOtherIsBetter) {
  auto [near, far] = bed.pair(alice, bob);
  bed.world.run_for(5s);
  for (const Member* router : bed.routers) stalling.insert(SimAccess::host(router->host).v4);
  bed.write(near, "early");
  bed.world.run_for(12s);
  stalling.clear();
  EXPECT_EQ(bed.read(far, 5), "early");
  EXPECT_LE(time_to_pass(far, near), 1s);
}

TEST(DeniedDialBack, ASecondOpinionMakesTheNodeARouter) {
  Testbed bed(24);
  Member& newcomer = bed.add_unjoined({}, bed.options());
  // The first two that it asks deny it, now and later.
  std::set<const Member*> deniers;
  for (Member* router : bed.routers) {
    Rpc& rpc = router->core().rpc();
    rpc.serve<wire::DialBack>(
        Method::dial_back, Rpc::Effect::none,
        [&deniers, &rpc, router](const Caller& caller, const wire::DialBack& request) {
          if (deniers.size() < 2) deniers.insert(router);
          if (!deniers.contains(router)) {
            const Endpoint target{caller.route.remote.address,
                                  static_cast<std::uint16_t>(request.port())};
            rpc.send_once(
                {caller.key, {target}, Method::dial_back_probe, field_of(encode(request.nonce()))});
          }
          rpc.reply(caller);
        });
  }
  bed.wait(newcomer.node.join());
  EXPECT_FALSE(newcomer.core().rpc().router());
  bed.world.run_for(30s);
  EXPECT_TRUE(newcomer.core().rpc().router());
}

}  // namespace
}  // namespace warren::test
