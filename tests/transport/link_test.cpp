#include "support/testbed.hpp"

namespace warren::test {
namespace {

struct End final : LinkUser {
  End(Testbed& bed, bool leader)
      : member(bed.add_unjoined({}, bed.options())), link(member.core().wire, leader, 30s) {
    link.set_user(this);
  }

  void on_payload(ByteView /*payload*/) override {}
  void on_batch_end() override {}
  void on_path_restored(bool /*moved*/) override { ++restorations; }
  void on_link_lost() override {}

  Member& member;
  Link link;
  int restorations = 0;
};

/// As a search of ports leaves them: one path in use, and many spares.
class ManyPaths : public testing::Test {
 protected:
  ManyPaths() {
    leader.link.bind({}, follower.link.channel());
    follower.link.bind({}, leader.link.channel());
    const Endpoint to{SimAccess::host(leader.member.host).v4,
                      leader.member.core().wire.local().port};
    for (std::size_t i = 0; i < Link::max_paths; ++i) {
      ports.push_back(follower.member.core().wire.open_side_port());
      follower.link.knock({to, ports.back()->id});
    }
    bed.world.run_for(300ms);
    EXPECT_TRUE(leader.link.alive());
    leader.restorations = 0;
    leader.member.host.link().down = true;
    leader.link.check();
  }

  Testbed bed{0};
  End leader{bed, true};
  End follower{bed, false};
  std::vector<std::shared_ptr<SidePort>> ports;
};

TEST_F(ManyPaths, ThatDieTogetherAreGivenUpTogether) {
  EXPECT_TRUE(bed.run_until([this] { return !leader.link.alive(); }, 1800ms));
}

TEST_F(ManyPaths, TheSessionIsWokenOnlyByOneThatAnswers) {
  bed.world.run_for(10s);
  EXPECT_EQ(leader.restorations, 0);
  leader.member.host.link().down = false;
  EXPECT_TRUE(bed.run_until([this] { return leader.restorations > 0; }, 2s));
}

}  // namespace
}  // namespace warren::test
