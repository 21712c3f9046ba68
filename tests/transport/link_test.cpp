#include "support/testbed.hpp"

namespace warren::test {
namespace {

struct End final : LinkUser {
  End(Testbed& bed, bool initiator)
      : member(bed.add_unjoined({}, bed.options())),
        link(member.core().rpc().mux(), initiator, 30s) {
    link.set_user(this);
  }

  void on_payload(ByteView /*payload*/) override {}
  void on_batch_end() override {}
  void on_path_restored(bool /*moved*/) override { ++restorations; }
  Time stall_time() const override { return never; }
  void on_link_lost() override {}

  Member& member;
  Link link;
  int restorations = 0;
};

/// As a search of ports leaves them: one path in use, and many spares.
class ManyPaths : public testing::Test {
 protected:
  ManyPaths() {
    initiator.link.bind({}, responder.link.channel());
    responder.link.bind({}, initiator.link.channel());
    const Endpoint to{SimAccess::host(initiator.member.host).v4,
                      initiator.member.core().rpc().mux().local().port};
    for (std::size_t i = 0; i < Link::max_paths; ++i) {
      ports.push_back(responder.member.core().rpc().mux().open_side_port());
      responder.link.punch({to, ports.back()->id});
    }
    bed.world.run_for(300ms);
    EXPECT_TRUE(initiator.link.alive());
    initiator.restorations = 0;
    initiator.member.host.link().down = true;
    initiator.link.check();
  }

  Testbed bed{0};
  End initiator{bed, true};
  End responder{bed, false};
  std::vector<std::shared_ptr<SidePort>> ports;
};

TEST_F(ManyPaths, ThatDieTogetherAreGivenUpTogether) {
  EXPECT_TRUE(bed.run_until([this] { return !initiator.link.alive(); }, 1800ms));
}

TEST_F(ManyPaths, TheSessionIsWokenOnlyByOneThatAnswers) {
  bed.world.run_for(10s);
  EXPECT_EQ(initiator.restorations, 0);
  initiator.member.host.link().down = false;
  EXPECT_TRUE(bed.run_until([this] { return initiator.restorations > 0; }, 2s));
}

}  // namespace
}  // namespace warren::test
