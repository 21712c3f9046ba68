// `warren-sim friends`: its edge lists, and small versions of its experiments.
#include <cmath>
#include <stdexcept>

#include <gtest/gtest.h>

#include "sim/friends.hpp"

namespace warren::test {
namespace {

TEST(EdgeLists, AreReadAsPeopleWriteThem) {
  const bench::Graph expected = {{1}, {0, 2}, {1}};
  for (const char* text :
       {"1 2\n2 3", "# SNAP\n1\t2\n\n2   3 # two\n2 1\n3 3\n", "a,b\n1, 2,0.5\n\"2\",\"3\",1\n",
        "% KONECT\nSource;Target\nAnn Lee;Bob\nBob;\"Cat, Jr\"\n", "ann bob\nbob cat\n"}) {
    EXPECT_EQ(bench::parse_graph(text), expected) << text;
  }
  EXPECT_THROW(bench::parse_graph("1 2\n3\n"), std::invalid_argument);
  EXPECT_EQ(bench::parse_graph("Export\nof,May\n1,2\n2,3\n"), expected);
  EXPECT_THROW(bench::parse_graph("1 2\nn/a 3\n2 3\n"), std::invalid_argument);
  EXPECT_THROW(bench::parse_graph("# nothing\n"), std::invalid_argument);
}

TEST(Experiment, TheTreeFindsContentAndAgainAfterATenthAndTheRootHaveFailed) {
  const bench::FriendsReport report =
      bench::run_friends(bench::small_world(200, 6, 1), {.requests = 300, .failing = 0.1});
  EXPECT_GE(report.found.fraction(), 0.995);
  EXPECT_LT(report.mean_hops, std::log2(200));
  EXPECT_LE(report.mean_copies, 8);
  EXPECT_GE(report.found_after_failure.fraction(), 0.98);
}

TEST(Experiment, TheTreeRoutesAroundFriendsThatDrop) {
  const bench::FriendsReport report =
      bench::run_friends(bench::small_world(200, 6, 1), {.requests = 300, .dropping = 0.1});
  EXPECT_GE(report.found.fraction(), 0.98);
}

TEST(Experiment, AFriendThatClaimsAHugeSubtreeSwallowsFewGets) {
  for (const bench::Swallower swallower : {bench::Swallower::leaf, bench::Swallower::branch}) {
    const bench::FriendsReport report = bench::run_friends(
        bench::small_world(200, 6, 1), {.requests = 300, .swallower = swallower});
    EXPECT_GE(report.found.fraction(), 0.95);
  }
}

TEST(Experiment, SwapsOnTheRingHelpAndCarryContentAlong) {
  const bench::Graph graph = bench::small_world(200, 6, 1);
  bench::FriendsPlan plan{
      .router = FriendRouter::ring, .requests = 300, .hops_to_live = 4, .replication = 0};
  const bench::FriendsReport without = bench::run_friends(graph, plan);
  plan.swap_rounds = 40;
  const bench::FriendsReport with = bench::run_friends(graph, plan);
  EXPECT_GT(with.swaps, 100U);
  EXPECT_GT(with.found.fraction(), without.found.fraction() + 0.1);
  // Swaps after the puts lose no copy, and leave it as easy to find.
  plan.late_swap_rounds = 10;
  const bench::FriendsReport later = bench::run_friends(graph, plan);
  EXPECT_GT(later.swaps, with.swaps + 50);
  EXPECT_NEAR(later.mean_copies, with.mean_copies, 0.02);
  EXPECT_GT(later.found.fraction(), with.found.fraction() - 0.1);
}

}  // namespace
}  // namespace warren::test
