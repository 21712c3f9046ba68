// A node all of whose homes keep its callers from it.
#include <warren/nat.pb.h>

#include "nat/src/eclipse/call_back_service.hpp"
#include "sim/attackers.hpp"
#include "support/mainline.hpp"

namespace warren::test {
namespace {

/// While `attacked`, each router at which a stranger would seek Bob passes nothing on to him. This
/// is what generating IDs around him and his places achieves.
class Eclipse : public testing::Test {
 protected:
  Eclipse() {
    for (Member* router : bed.routers) {
      const auto honest = std::make_shared<Rpc::Service>();
      Rpc& rpc = router->core().rpc();
      const auto withhold = [this, honest, router](const Caller& caller, std::string_view body) {
        wire::Forward forward;
        forward.ParseFromString(std::string(body));
        if (!attacked || forward.target() != field_of(bob->id().bytes()) ||
            !bob->core().overlay_network().homes.is_findable_at(router->id()))
          honest->handler(caller, body);
      };
      *honest = rpc.serve(Method::forward, Rpc::Effect::none, withhold);
    }
  }

  void start_bob(const NodeOptions& options) {
    bob = &bed.add(bed.site(Site::port_restricted), options);
    bed.serve_echo(*bob);
    for (Member* router : bed.routers) bench::deny_chance_meetings(router->core(), bob->core());
  }
  bool becomes(bool eclipsed) {
    attacked = eclipsed;
    const bool noticed =
        bed.run_until([&] { return bob->node.status().eclipsed == eclipsed; }, 5min);
    bed.world.run_for(20s);
    return noticed;
  }
  NodeOptions with_state(const char* name) const {
    NodeOptions options = bed.options();
    options.state = scratch / name;
    return options;
  }

  Scratch scratch;
  Testbed bed{100};
  Member* bob = nullptr;
  bool attacked = false;
};

TEST_F(Eclipse, IsNoticedAndSoIsItsEnd) {
  NodeOptions options = bed.options();
  const auto warnings = std::make_shared<std::string>();
  options.log = [warnings](LogLevel level, std::string_view line) {
    if (level == LogLevel::warning) *warnings += line;
  };
  start_bob(options);
  ASSERT_TRUE(becomes(true));
  EXPECT_TRUE(warnings->starts_with("eclipsed")) << *warnings;
  EXPECT_TRUE(bed.finish(bed.add().node.ping(bob->id())).error());
  ASSERT_TRUE(becomes(false));
  EXPECT_EQ(bed.echo(bed.add(), bob->id()), "hello");
}

TEST_F(Eclipse, LetsAKnownPeerThroughAfterBothHaveRestarted) {
  Member& earlier_bob = bed.add(bed.site(Site::port_restricted), with_state("bob"));
  Member& ann = bed.add(bed.site(Site::symmetric), with_state("ann"));
  bed.serve_echo(earlier_bob);
  bed.echo(ann, earlier_bob.id());
  bed.world.run_for(1s);
  bed.kill(ann);
  bed.kill(earlier_bob);
  bed.world.run_for(3min);
  start_bob(with_state("bob"));
  ASSERT_TRUE(becomes(true));
  EXPECT_EQ(bed.echo(bed.add(bed.site(Site::symmetric), with_state("ann")), bob->id()), "hello");
}

TEST_F(Eclipse, LetsAStrangerThroughByWayOfMainline) {
  const SimMainline dht(bed, 60);
  NodeOptions options = dht.options();
  options.bootstrap.push_back(bed.options().bootstrap.front());
  start_bob(options);
  ASSERT_TRUE(becomes(true));
  EXPECT_TRUE(bed.finish(bed.add().node.ping(bob->id())).error());
  EXPECT_EQ(bed.echo(bed.add(bed.site(Site::symmetric), options), bob->id()), "hello");
}

class CallBacks : public testing::Test {
 protected:
  Reply ask() {
    const Member& router = bed.router(0);
    Call call(router.core().self.keys.public_key(), {parse_endpoint(router.node.status().address)},
              Method::call_back);
    call.interval = CallBackService::time_limit;
    return bed.wait(client.core().rpc().call(std::move(call)));
  }

  Testbed bed;
  Member& client = bed.add();
};

TEST_F(CallBacks, AreRationed) {
  for (int i = 0; i < CallBackService::burst; ++i) {
    wire::CalledBack answer;
    EXPECT_TRUE(ask().read(answer) && answer.reached());
  }
  EXPECT_EQ(ask().error, Error::limit_reached);
  bed.world.run_for(CallBackService::price);
  EXPECT_FALSE(ask().error);
}

TEST_F(CallBacks, HaveAboutTheSizesOfAnOfferAndItsAnswer) {
  std::map<Subject, std::pair<double, double>> sizes;
  for (const Subject subject : {Subject::offer, Subject::call_back}) {
    const auto usual = std::make_shared<Signaling::Handler>();
    const auto measure = [&sizes, usual, subject](IncomingSignal arrival, std::string_view body) {
      arrival.send_back = [&sizes, subject, size = body.size(),
                           send = arrival.send_back](auto answer) {
        sizes.try_emplace(subject, size, answer.sealed.size());
        send(std::move(answer));
      };
      (*usual)(arrival, body);
    };
    *usual = client.core().signaling().serve(subject, measure);
  }
  ask();
  bed.wait(bed.add().node.ping(client.id()));
  // An offer is longer by the name of its service, and no call-back may be shorter than all offers.
  EXPECT_GE(sizes.at(Subject::call_back).first, sizes.at(Subject::offer).first - 16);
  EXPECT_LE(sizes.at(Subject::call_back).first, sizes.at(Subject::offer).first + 64);
  EXPECT_NEAR(sizes.at(Subject::call_back).second, sizes.at(Subject::offer).second, 64);
}

}  // namespace
}  // namespace warren::test
