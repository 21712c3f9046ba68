#include <warren/records.hpp>
#include <warren/storage.pb.h>
#include <warren/topics.hpp>

#include "sim/experiments.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

class Records : public testing::Test {
 protected:
  std::string value_of(const std::string& name) {
    return bed.wait(records::get(bob.node, alice.id(), name))
        .value_or(records::Record{"(none)"})
        .value;
  }

  Testbed bed{20};
  Member& alice = bed.add();
  Member& bob = bed.add(Site::udp_blocked);
};

TEST_F(Records, ContentComesBackByItsHash) {
  const records::Hash hash = bed.wait(records::put_content(alice.node, noise(1000)));
  EXPECT_EQ(bed.wait(records::get_content(bob.node, hash)), noise(1000));
  EXPECT_FALSE(bed.wait(records::get_content(bob.node, {})));
  EXPECT_EQ(bed.finish(records::put_content(alice.node, noise(1001))).error(),
            asio::error::message_size);
}

TEST_F(Records, LargestFitsTheSmallestIpv6Path) {
  alice.host.link().mtu = 1280;
  bed.wait(records::put(alice.node, std::string(255, 'n'), noise(1000)));
  EXPECT_EQ(bed.wait(records::get(alice.node, alice.id(), std::string(255, 'n'))).value().value,
            noise(1000));
}

TEST_F(Records, LaterValueWinsEvenIfTheClockWentBack) {
  const std::uint64_t first = bed.wait(records::put(alice.node, "name", "old"));
  alice.host.set_wall_clock(0s);
  EXPECT_GT(bed.wait(records::put(alice.node, "name", "new")), first);
  EXPECT_EQ(value_of("name"), "new");
  EXPECT_EQ(value_of("other"), "(none)");
}

TEST_F(Records, OldOrForgedOneNeverWins) {
  bed.wait(records::put(alice.node, "name", "old"));
  const Item old = bed.stored_items(ItemKind::record).at(0);
  bed.wait(records::put(alice.node, "name", "new"));
  wire::Item forged;
  forged.ParseFromString(old.encoded());
  forged.set_body("forged");
  forged.set_number(UINT64_MAX);
  EXPECT_FALSE(Item::check(forged.SerializeAsString(), bob.core().self.network));

  const ReplicaSet replicas = bed.wait(bob.core().publisher().replicas(old.place()));
  EXPECT_EQ(bed.wait(replicas.store(old, 1h)).kept, 0);
  // All holders but one now lie to readers.
  int liars = 0;
  for (const Member* router : bed.routers) {
    if (router->core().overlay_network().storage->record_store().find({old.place(), old.slot()}) ==
            nullptr ||
        liars++ == 0)
      continue;
    wire::Items page;
    page.add_entries()->set_item(liars % 2 == 0 ? old.encoded() : forged.SerializeAsString());
    Rpc& rpc = router->core().rpc();
    rpc.serve(Method::fetch, Rpc::Effect::none,
              [&rpc, page](const Caller& caller, std::string_view) {
                rpc.reply(caller, page.SerializeAsString());
              });
  }
  EXPECT_EQ(liars, replica_count);
  EXPECT_EQ(value_of("name"), "new");
}

TEST_F(Records, LastsWhileItsOwnerRunsAndALifetimeMore) {
  bed.wait(records::put(alice.node, "name", "value", 10min));
  bed.world.run_for(30min);
  bed.kill(alice);
  bed.world.run_for(4min);
  EXPECT_EQ(value_of("name"), "value");
  bed.world.run_for(8min);
  EXPECT_EQ(value_of("name"), "(none)");
  EXPECT_TRUE(bed.stored_items(ItemKind::record).empty());
}

TEST_F(Records, OutlivesEveryRouterThatFirstHeldIt) {
  bed.wait(records::put(alice.node, "name", "value"));
  bed.kill(alice);
  NodeOptions options = bed.options();
  for (Member* old : std::vector(bed.routers)) {
    bed.routers.push_back(&bed.add({}, options));
    options.bootstrap = {bed.routers.back()->node.status().address};
    bed.kill(*old);
    bed.world.run_for(1min);
  }
  EXPECT_EQ(value_of("name"), "value");
}

TEST(Topics, ListReachableAndUnreachableMembersUntilTheyLeave) {
  Testbed bed(12);
  Member& reader = bed.add();
  std::map<NodeId, topics::Announcement> announced;
  const auto listed = [&] {
    const std::vector<NodeId> ids = bed.wait(topics::members(reader.node, "room"));
    return std::set(ids.begin(), ids.end());
  };
  for (int i = 0; i < 40; ++i) {
    Member& member = i < 12 ? bed.router(i) : bed.add();
    announced[member.id()] = bed.wait(topics::announce(member.node, "room"));
    EXPECT_EQ(listed().size(), announced.size());
  }
  announced.erase(std::next(announced.begin()), announced.end());
  bed.world.run_for(15min);
  EXPECT_EQ(listed(), std::set{announced.begin()->first});
  EXPECT_TRUE(bed.wait(topics::members(reader.node, "other room")).empty());
}

TEST(Experiment, LargeTopicIsSampledFairlyAndSpreadOut) {
  bench::Scenario scenario;
  scenario.nodes = 400;
  const bench::TopicReport report = bench::run_topic(scenario, 200);
  EXPECT_EQ(report.mean_listed, 50);
  EXPECT_GT(report.rarest, 0.5);
  EXPECT_LT(report.commonest, 1.6);
  EXPECT_LT(report.announcements_at_busiest_router, 100);
}

TEST(Experiment, RecordsAndMailOutlastChurnAndWithholders) {
  bench::Scenario scenario;
  scenario.hostile = 0.2;
  scenario.attack = bench::Attack::withhold;
  scenario.nodes = 60;
  scenario.churn_minutes = 30;
  const bench::StorageReport report = bench::run_storage(scenario, {30, 2h});
  for (const bench::Share& share : {report.records, report.mail, report.keys})
    EXPECT_EQ(share.successes, 30);
}

}  // namespace
}  // namespace warren::test
