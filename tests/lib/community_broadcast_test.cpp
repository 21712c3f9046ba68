// `Community::send_to_all` among members of different speeds.
#include <warren/community.hpp>

#include "lib/services/community/mesh.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

/// The first member sends numbered messages, and the others count them.
class Broadcasts : public testing::Test {
 protected:
  struct Reader {
    Member* member = nullptr;
    Community community;
    std::size_t messages = 0;
    bool saw_sender_leave = false;
  };

  void gather(std::size_t count) {
    while (readers.size() < count) {
      Reader& reader = readers.emplace_back();
      reader.member = &bed.add(Site::open);
      reader.community = join(*reader.member);
      bed.start(read(reader));
    }
    community = join(sender);
    ASSERT_EQ(community.members().size(), count);
  }

  Community join(Member& member) {
    return bed.wait(Community::join(member.node, "club", std::string(64, 'c')));
  }

  Task<> read(Reader& reader) {
    while (!reader.saw_sender_leave) {
      const Community::Event event = co_await reader.community.receive();
      if (event.member != sender.id()) continue;
      reader.saw_sender_leave = event.kind == Community::Event::Kind::left;
      if (event.kind != Community::Event::Kind::message) continue;
      EXPECT_EQ(std::stoul(event.data), reader.messages++);
    }
  }

  Task<> send(std::size_t count, std::size_t size = Community::max_message_size) {
    for (std::size_t i = 0; i < count; ++i) {
      std::string message = std::to_string(sent);
      message.resize(size, ' ');
      co_await community.send_to_all(message);
      ++sent;
    }
  }

  Testbed bed{3};
  Member& sender = bed.add(Site::open);
  Community community;
  std::deque<Reader> readers;
  std::size_t sent = 0;
};

TEST_F(Broadcasts, AMemberThatIsCutOffHoldsUpNobodyAndCatchesUp) {
  gather(3);
  readers[0].member->host.link().down = true;
  bed.start(send(300, 4096));
  EXPECT_TRUE(bed.run_until([&] { return readers[1].messages + readers[2].messages == 600; }, 2s));
  bed.world.run_for(10s);
  readers[0].member->host.link().down = false;
  EXPECT_TRUE(bed.run_until([&] { return readers[0].messages == 300; }, 10s));
}

TEST_F(Broadcasts, ASlowMemberGetsAllThoughTheSenderCloses) {
  gather(3);
  readers[0].member->host.link().bits_per_second = 2'000'000;
  readers[1].member->host.link().down = true;
  const Duration start = bed.world.now();
  bed.wait(send(40));
  EXPECT_LT(bed.world.now() - start, 2s);
  bed.wait(sender.node.close());
  EXPECT_LT(bed.world.now() - start, 25s);
  bed.world.run_for(1s);
  for (const std::size_t reached : {0, 2}) {
    EXPECT_EQ(readers[reached].messages, 40U);
    EXPECT_TRUE(readers[reached].saw_sender_leave);
  }
}

TEST_F(Broadcasts, OneThatFallsTooFarBehindIsDropped) {
  gather(2);
  readers[0].member->host.link().down = true;
  const Duration start = bed.world.now();
  bed.wait(send(500));
  EXPECT_EQ(community.members().size(), 2U);
  bed.wait(send(30));
  EXPECT_EQ(community.members().size(), 1U);
  EXPECT_LT(bed.world.now() - start, 10s);
}

TEST_F(Broadcasts, OneQuickMemberDoesNotOutrunAllTheOthers) {
  gather(3);
  for (const std::size_t slow : {0, 1}) readers[slow].member->host.link().down = true;
  bed.start(send(600));
  bed.world.run_for(10s);
  EXPECT_GT(sent, 128U);
  EXPECT_LT(sent, 160U);
  EXPECT_EQ(community.members().size(), 3U);
}

TEST_F(Broadcasts, GoOnOnceMostAreNoLongerBehind) {
  gather(3);
  for (const std::size_t slow : {0, 1}) readers[slow].member->host.link().down = true;
  const Job sending = bed.start(send(160));
  bed.world.run_for(5s);
  ASSERT_FALSE(sending.ended());
  readers[0].member->host.link().down = false;
  EXPECT_TRUE(bed.run_until([&] { return sending.ended(); }, 15s));
  EXPECT_EQ(community.members().size(), 3U);
}

TEST_F(Broadcasts, GoOnOnceANewMemberLeavesTheSlowOnesNoMajority) {
  gather(3);
  for (const std::size_t slow : {0, 1}) readers[slow].member->host.link().down = true;
  const Job sending = bed.start(send(160));
  bed.world.run_for(5s);
  ASSERT_FALSE(sending.ended());
  const Community newcomer = join(bed.add(Site::open));
  EXPECT_TRUE(bed.run_until([&] { return sending.ended(); }, 5s));
  EXPECT_EQ(community.members().size(), 4U);
}

TEST_F(Broadcasts, ThatWaitForEveryMemberAreLimited) {
  gather(1);
  readers[0].member->host.link().down = true;
  bed.start(send(20));
  bed.world.run_for(1s);
  for (std::size_t i = 0; i < Mesh::max_waiting_sends; ++i) bed.start(community.send_to_all("x"));
  EXPECT_EQ(bed.finish(community.send_to_all("x")).error(), Error::limit_reached);
}

}  // namespace
}  // namespace warren::test
