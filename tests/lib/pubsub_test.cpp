#include "sim/pubsub.hpp"

#include <asio/error.hpp>

#include <warren/pubsub.hpp>

#include "lib/services/pubsub/subscription.hpp"
#include "sim/pubsub_attackers.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

using pubsub::Subscription;

class Pubsub : public ::testing::Test {
 protected:
  Subscription join(Member& member, std::string_view name = "room") {
    return bed.wait(pubsub::subscribe(member.node, name));
  }
  /// What comes within five seconds of the last.
  std::vector<std::string> heard(Subscription& subscription) {
    for (std::vector<std::string> all;;) {
      std::optional<pubsub::Message> message;
      const Job job = bed.start(keep(subscription.receive(), message));
      if (!bed.run_until([&job] { return job.ended(); }, 5s)) {
        job.cancel();
        bed.world.run_for(0s);
      }
      if (!message) return all;
      all.push_back(message->data);
    }
  }
  gossip::Topic topic() { return {bed.router(0).core().self.network, "room"}; }

  Testbed bed{3};
};

using Texts = std::vector<std::string>;

Task<> publish_many(Subscription& subscription, std::size_t count, std::size_t size) {
  for (std::size_t i = 0; i < count; ++i) {
    const std::string data = noise(size, i);
    co_await subscription.publish(data);
  }
}

TEST_F(Pubsub, EachOtherSubscriberGetsAMessageOnceWithItsPublisher) {
  Member& alice = bed.add(Site::symmetric);
  Subscription own = join(alice);
  Subscription elsewhere = join(alice, "other room");
  std::vector<Subscription> others;
  for (const Site site : {Site::symmetric, Site::udp_blocked, Site::double_nat, Site::open})
    others.push_back(join(bed.add(site)));
  for (const std::string& data : {std::string(), noise(pubsub::max_size), std::string()}) {
    bed.wait(own.publish(data));
    for (Subscription& other : others) {
      const pubsub::Message message = bed.wait(other.receive());
      EXPECT_EQ(message.publisher, alice.id());
      EXPECT_TRUE(message.data == data);
    }
  }
  bed.wait(elsewhere.publish("not here"));
  EXPECT_EQ(heard(own), Texts());
  for (Subscription& other : others) EXPECT_EQ(heard(other), Texts());
}

TEST_F(Pubsub, MisuseIsRefusedClearly) {
  Member& alice = bed.add();
  Subscription room = join(alice);
  EXPECT_EQ(bed.finish(pubsub::subscribe(alice.node, "room")).error(), asio::error::address_in_use);
  EXPECT_EQ(bed.finish(pubsub::subscribe(alice.node, std::string(256, 'x'))).error(),
            asio::error::message_size);
  EXPECT_EQ(bed.finish(room.publish(noise(pubsub::max_size + 1))).error(),
            asio::error::message_size);

  const Job waiting = bed.start(room.receive());
  bed.world.run_for(1s);
  EXPECT_TRUE(room.is_open());
  room.close();
  EXPECT_FALSE(room.is_open());
  EXPECT_EQ(bed.finish(room.publish("late")).error(), asio::error::operation_aborted);
  EXPECT_EQ(waiting.error(), asio::error::operation_aborted);
  Subscription empty;
  EXPECT_EQ(bed.finish(empty.receive()).error(), asio::error::bad_descriptor);
  EXPECT_EQ(bed.finish(empty.publish("")).error(), asio::error::bad_descriptor);
  EXPECT_TRUE(empty.neighbours().empty());
  room = join(alice);
  bed.wait(alice.node.close());
  EXPECT_EQ(bed.finish(room.receive()).error(), asio::error::operation_aborted);
}

TEST_F(Pubsub, ACancelledSubscribeLeavesTheTopicFree) {
  Member& alice = bed.add();
  const Job first = bed.start(pubsub::subscribe(alice.node, "room"));
  bed.world.run_for(30ms);
  first.cancel();
  bed.world.run_for(0s);
  EXPECT_EQ(first.error(), asio::error::operation_aborted);
  EXPECT_EQ(bed.finish(pubsub::subscribe(alice.node, "room")).error(), std::error_code());
}

TEST_F(Pubsub, ALastWordArrivesAndANewSubscriptionHearsNoHistory) {
  Member& alice = bed.add();
  Member& carol = bed.add();
  Subscription bob = join(bed.add());
  Subscription listener = join(carol);
  Subscription speaker = join(alice);
  bed.wait(speaker.publish(noise(pubsub::max_size)));
  bed.wait(alice.node.close());
  EXPECT_EQ(heard(bob).size(), 1U);
  EXPECT_EQ(heard(listener).size(), 1U);
  listener.close();
  listener = join(carol);
  bed.wait(bob.publish("new"));
  EXPECT_EQ(heard(listener), Texts{"new"});
}

TEST_F(Pubsub, ASubscriberThatWasCutOffCatchesUp) {
  Member& bob = bed.add();
  Subscription speaker = join(bed.add());
  Subscription listener = join(bob);
  bob.host.link().down = true;
  bed.wait(speaker.publish("missed"));
  bed.world.run_for(20s);
  EXPECT_TRUE(speaker.neighbours().empty());
  bob.host.link().down = false;
  EXPECT_EQ(bed.wait(listener.receive()).data, "missed");
}

TEST_F(Pubsub, WrongClocksDoNoHarm) {
  std::vector<Subscription> all;
  for (const std::chrono::seconds reading : {0s, 1'800'000'000s, 1'900'000'000s}) {
    Member& member = bed.add_unjoined(bed.site(Site::port_restricted), bed.options());
    member.host.set_wall_clock(reading);
    all.push_back(join(member));
  }
  for (Subscription& one : all) bed.wait(one.publish("now"));
  for (Subscription& one : all) EXPECT_EQ(heard(one), (Texts{"now", "now"}));
}

TEST_F(Pubsub, AFastPublisherIsMadeToWaitAndLosesNothing) {
  Subscription speaker = join(bed.add());
  Subscription listener = join(bed.add());
  const Duration start = bed.world.now();
  bed.wait(publish_many(speaker, 256 + 10 * 64, 8));
  EXPECT_GE(bed.world.now() - start, 10s);
  EXPECT_LT(bed.world.now() - start, 11s);
  EXPECT_EQ(heard(listener).size(), 256U + 10 * 64);
}

TEST_F(Pubsub, AReaderThatFallsBehindIsToldWhatItMissed) {
  Subscription speaker = join(bed.add(Site::open));
  Subscription listener = join(bed.add(Site::open));
  bed.wait(publish_many(speaker, 259, pubsub::max_size));
  bed.world.run_for(1s);
  const pubsub::Message first = bed.wait(listener.receive());
  EXPECT_EQ(first.missed, 3U);
  EXPECT_TRUE(first.data == noise(pubsub::max_size, 3));
  EXPECT_EQ(bed.wait(listener.receive()).missed, 0U);
}

TEST_F(Pubsub, ASlowSubscriberHoldsUpNobodyAndGetsAll) {
  Member& slow = bed.add();
  Subscription speaker = join(bed.add());
  Subscription fast = join(bed.add());
  Subscription behind = join(slow);
  bed.world.run_for(3s);
  slow.host.link().bits_per_second = 500'000;
  const Duration start = bed.world.now();
  bed.wait(publish_many(speaker, 12, pubsub::max_size));
  for (int i = 0; i < 12; ++i) bed.wait(fast.receive());
  EXPECT_LT(bed.world.now() - start, 3s);
  for (int i = 0; i < 12; ++i) bed.wait(behind.receive());
}

TEST_F(Pubsub, AReplayIsIgnoredAndAForgerIsDropped) {
  Member& alice = bed.add();
  Member& mallory = bed.add();
  Subscription room = join(alice);
  FrameStream frames = bed.wait(bench::dial_subscriber(mallory.node, topic(), alice.id()));
  wire::GossipFrame frame = bench::gossip_frame(topic(), mallory.core().self.keys, 1,
                                                alice.core().runtime->wall_clock(), "pay");
  bed.wait(frames.write_frame(frame));
  EXPECT_EQ(heard(room), Texts{"pay"});
  bed.world.run_for(5min);
  bed.wait(frames.write_frame(frame));
  EXPECT_EQ(heard(room), Texts());
  EXPECT_EQ(room.neighbours(), std::vector{mallory.id()});

  frame.mutable_message()->set_sequence(2);
  bed.wait(frames.write_frame(frame));
  EXPECT_EQ(heard(room), Texts());
  EXPECT_TRUE(room.neighbours().empty());
}

bench::PubsubReport run_small_swarm(std::size_t nodes, const bench::PubsubPlan& plan) {
  bench::Scenario scenario;
  scenario.nodes = nodes;
  scenario.unreachable = 0.7;
  const bench::PubsubReport report = bench::run_pubsub(scenario, plan);
  EXPECT_TRUE(report.joined_after);
  EXPECT_LE(report.most_neighbours, gossip::max_neighbours);
  EXPECT_EQ(report.repeated, 0U);
  return report;
}

TEST(Experiment, GossipSurvivesDroppersAndAThirdVanishing) {
  const bench::PubsubReport report = run_small_swarm(30, {.messages = 8, .droppers = 0.2});
  ASSERT_EQ(report.rounds.size(), 5U);
  for (const bench::PubsubRound& round : report.rounds) {
    EXPECT_GE(round.delivered.fraction(), 0.99) << round.name;
    EXPECT_LT(round.copies, 1.5) << round.name;
  }
}

TEST(Experiment, AFloodingPublisherIsRationed) {
  const bench::PubsubReport report =
      run_small_swarm(6, {.trial = bench::PubsubTrial::flood, .messages = 3, .flood_span = 4s});
  EXPECT_GE(report.flood_sent, 4000U);
  EXPECT_GE(report.flood_delivered, 768U);
  // What was under way is counted for some seconds after the flood.
  EXPECT_LE(report.flood_delivered, 768U + 8 * 72);
  for (const bench::PubsubRound& round : report.rounds)
    EXPECT_EQ(round.delivered.fraction(), 1) << round.name;
}

TEST(Experiment, SwarmsThatWerePartitionedBecomeOne) {
  const bench::PubsubReport report =
      run_small_swarm(12, {.trial = bench::PubsubTrial::partition, .messages = 4});
  ASSERT_TRUE(report.healed_after);
  EXPECT_EQ(report.rounds.at(0).delivered.fraction(), 1);
}

}  // namespace
}  // namespace warren::test
