#include "support/testbed.hpp"

namespace warren::test {
namespace {

TEST(Monitoring, TheLogTellsOfJoiningAndEndsWithTheNode) {
  Testbed bed;
  std::vector<std::pair<LogLevel, std::string>> lines;
  NodeOptions options = bed.options();
  options.log = [&lines](LogLevel level, std::string_view line) {
    lines.emplace_back(level, line);
  };
  Member& member = bed.add_unjoined(bed.site(Site::port_restricted), options);
  member.host.link().down = true;
  bed.finish(member.node.join());
  ASSERT_EQ(lines.size(), 1U);
  EXPECT_EQ(lines[0].first, LogLevel::warning);
  EXPECT_NE(lines[0].second.find("does not answer"), std::string::npos);
  member.host.link().down = false;
  bed.world.run_for(10s);
  EXPECT_EQ(std::ranges::count(
                lines, std::pair(LogLevel::info, std::string("joined, and reached through homes"))),
            1);
  bed.wait(member.node.close());
  const std::size_t count = lines.size();
  bed.world.run_for(1min);
  EXPECT_EQ(lines.size(), count);
}

TEST(Monitoring, StatisticsAgreeWithWhatTheNetworkSaw) {
  Testbed bed(1);
  Member& ann = bed.add(Site::symmetric);
  Member& bob = bed.add(Site::udp_blocked);
  bed.serve_echo(bob);
  bed.echo(ann, bob.id(), noise(100'000));
  const Statistics statistics = ann.node.statistics();
  const sim::Traffic traffic = ann.host.traffic();
  EXPECT_EQ(statistics.packets_sent, traffic.packets_sent);
  EXPECT_EQ(statistics.bytes_sent + 28 * statistics.packets_sent, traffic.bytes_sent);
  ASSERT_EQ(statistics.peers.size(), 1U);
  EXPECT_EQ(statistics.peers[0].id, bob.id());
  EXPECT_EQ(statistics.peers[0].path.kind, Path::Kind::relayed);
  const std::uint64_t relayed = bed.router(0).node.statistics().bytes_relayed;
  EXPECT_GT(relayed, 200'000U);
  EXPECT_LT(relayed, 250'000U);
}

}  // namespace
}  // namespace warren::test
