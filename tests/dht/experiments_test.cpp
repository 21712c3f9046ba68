// Small versions of the experiments in docs/overlay.md.
#include "sim/experiments.hpp"

#include "support/testbed.hpp"

namespace warren::test {
namespace {

bench::Scenario small_overlay() {
  bench::Scenario scenario;
  scenario.nodes = 200;
  return scenario;
}

bench::LookupReport expect_success(const bench::Scenario& scenario, double least,
                                   bench::Disaster disaster = bench::Disaster::none) {
  bench::LookupReport report = bench::run_lookups(scenario, {200, disaster});
  EXPECT_GE(report.reachable.fraction(), least);
  EXPECT_GE(report.unreachable.fraction(), least);
  return report;
}

TEST(Experiment, OneHomeFindsEveryNodeHoweverManyAreUnreachable) {
  bench::Scenario scenario = small_overlay();
  scenario.homes = 1;
  scenario.distant_homes = 0;
  for (const double unreachable : {0.3, 0.9}) {
    scenario.unreachable = unreachable;
    EXPECT_EQ(expect_success(scenario, 1).misjudged, 0);
  }
}

TEST(Experiment, JoiningCostsLittleMoreInAnOverlayFourTimesAsLarge) {
  bench::Scenario scenario = small_overlay();
  scenario.nodes = 80;
  const double small = bench::run_lookups(scenario, {1}).packets_to_join;
  scenario.nodes = 320;
  EXPECT_LT(bench::run_lookups(scenario, {1}).packets_to_join, 1.6 * small);
}

TEST(Experiment, ChurnAndLossCostLittle) {
  bench::Scenario scenario = small_overlay();
  scenario.churn_minutes = 10;
  scenario.loss = 0.02;
  const bench::LookupReport report = expect_success(scenario, 0.995);
  EXPECT_LT(bench::percentile_ms(report.answered_after, 50),
            bench::milliseconds(5 * report.mean_round_trip));
}

TEST(Experiment, OverlayRecoversFromLosingHalfItsNodes) {
  expect_success(small_overlay(), 0.99, bench::Disaster::halve);
}

TEST(Experiment, OverlayRecoversFromAPartition) {
  expect_success(small_overlay(), 0.99, bench::Disaster::partition);
}

TEST(Experiment, DroppersAndMisroutersAreGoneAround) {
  bench::Scenario scenario = small_overlay();
  scenario.hostile = 0.4;
  for (const bench::Attack attack : {bench::Attack::drop, bench::Attack::misroute}) {
    scenario.attack = attack;
    expect_success(scenario, 0.95);
  }
}

TEST(Experiment, ColludersDoHarmOnlyWithoutTheDefences) {
  bench::Scenario scenario = small_overlay();
  scenario.nodes = 400;
  scenario.hostile = 0.4;
  expect_success(scenario, 0.95);
  scenario.defences = false;
  EXPECT_LT(bench::run_lookups(scenario, {200}).unreachable.fraction(), 0.95);
}

bench::Scenario attacked_by(bench::Attack attack) {
  bench::Scenario scenario = small_overlay();
  scenario.nodes = 300;
  scenario.hostile = 0.4;
  scenario.attack = attack;
  return scenario;
}

TEST(Experiment, PaddedAnswersDoNotDrainALookup) {
  for (const bench::Attack attack : {bench::Attack::pad, bench::Attack::pad_ground})
    EXPECT_LT(expect_success(attacked_by(attack), 0.97).queries_per_lookup, 45);
}

TEST(Experiment, ColludersThatCameFirstEclipseNobody) {
  EXPECT_LT(expect_success(attacked_by(bench::Attack::first), 0.95).misjudged, 0.05);
}

TEST(Experiment, AHostileBootstrapNodeBesideAnHonestOneEclipsesNobody) {
  EXPECT_LT(expect_success(attacked_by(bench::Attack::bootstrap), 0.95).misjudged, 0.05);
}

/// The attack fails against some victims, and which those are depends on the processor's rounding.
/// So this gives the reports of seeds from 1 on, up to the first in which strangers are cut off.
std::vector<bench::SurroundReport> surround_until_it_works(bench::Scenario scenario,
                                                           const bench::SurroundPlan& plan) {
  std::vector<bench::SurroundReport> reports;
  for (scenario.seed = 1; scenario.seed <= 4; ++scenario.seed) {
    if (reports.emplace_back(bench::run_surround(scenario, plan)).strangers.fraction() < 0.5) break;
  }
  return reports;
}

TEST(Experiment, SurroundedNodeStaysReachableWhileItsPlacesMove) {
  bench::Scenario scenario = small_overlay();
  scenario.nodes = 100;
  EXPECT_GE(bench::run_surround(scenario, {1, 40, 100, 70min}).connected.fraction(), 0.99);
  scenario.distant_homes = 0;
  EXPECT_LT(surround_until_it_works(scenario, {1, 40, 20}).back().strangers.fraction(), 0.5)
      << "the attack does work";
}

TEST(Experiment, NodeWhosePlacesAreSurroundedTooNoticesAndKnownPeersReachIt) {
  bench::Scenario scenario = small_overlay();
  scenario.attack = bench::Attack::withhold;
  const auto reports = surround_until_it_works(scenario, {1, 8, 100, 5min, true});
  EXPECT_LT(reports.back().strangers.fraction(), 0.5) << "the attack does work";
  EXPECT_EQ(reports.back().noticed.fraction(), 1);
  for (const bench::SurroundReport& report : reports) EXPECT_EQ(report.known.fraction(), 1);
}

TEST(Experiment, AutoAndRelayAlwaysConnect) {
  bench::Scenario scenario = small_overlay();
  scenario.nodes = 100;
  for (const bench::ChannelReport& report : bench::run_channels(scenario, 40)) {
    EXPECT_GE(report.connected.fraction(), report.name.starts_with("direct,") ? 0.5 : 1)
        << report.name;
  }
}

TEST(Noticing, HomesThatLetACallerDownGetCompany) {
  Testbed bed(8);
  Member& bob = bed.add();
  const std::vector<NodeId> homes = bob.node.status().homes;
  const auto betray = [&](const NodeId& home) {
    bed.member(home).core().rpc().serve(Method::forward, Rpc::Effect::none,
                                        [](const Caller&, std::string_view) {});
  };
  betray(homes[0]);
  betray(homes[1]);
  for (int caller = 0; caller < 3; ++caller) bed.wait(bed.add().node.ping(bob.id()));
  bed.world.run_for(30s);
  betray(homes[2]);
  EXPECT_FALSE(bed.finish(bed.add().node.ping(bob.id())).error());
}

TEST(OverlayClock, CrowdOfLiarsHasOneVote) {
  OverlayClock clock;
  for (std::uint64_t region = 1; region <= 4; ++region) clock.observe(region << 60, 5000, {});
  for (std::uint64_t liar = 0; liar < 100; ++liar) clock.observe(liar, 99'999, {});
  EXPECT_EQ(clock.seconds(0s, {}), 5000);
}

}  // namespace
}  // namespace warren::test
