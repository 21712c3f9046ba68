// The parts of publish and subscribe that do no I/O.
#include <gtest/gtest.h>

#include <warren/pubsub.hpp>

#include "crypto/src/text.hpp"
#include "sim/pubsub_attackers.hpp"

namespace warren::detail::gossip {
namespace {

constexpr Time gossip_start{1h};
constexpr std::chrono::seconds gossip_clock{1'800'000'000};

NodeId numbered_id(std::uint32_t number) {
  NodeId::Bytes bytes{};
  store(bytes.data(), number);
  return NodeId(bytes);
}

MessageId numbered_message(std::uint32_t publisher, std::uint64_t sequence = 1) {
  return {{numbered_id(publisher), 0}, sequence};
}

TEST(ReplayFilter, TakesEachMessageOnceInAnyOrder) {
  ReplayFilter filter;
  for (const std::uint64_t sequence : {5, 3, 4000, 4}) {
    EXPECT_FALSE(filter.seen(numbered_message(1, sequence)));
    EXPECT_TRUE(filter.accept(numbered_message(1, sequence), gossip_clock, gossip_clock));
    EXPECT_FALSE(filter.accept(numbered_message(1, sequence), gossip_clock, gossip_clock));
  }
  EXPECT_TRUE(filter.accept(numbered_message(1, 9000), gossip_clock, gossip_clock));
  EXPECT_FALSE(filter.accept(numbered_message(1, 5), gossip_clock, gossip_clock));
}

TEST(ReplayFilter, RefusesWhatIsOverAnHourOld) {
  ReplayFilter filter;
  EXPECT_FALSE(filter.accept(numbered_message(1), gossip_clock - 61min, gossip_clock));
  EXPECT_TRUE(filter.accept(numbered_message(1), gossip_clock - 59min, gossip_clock));
}

TEST(ReplayFilter, ForgettingAnOriginLetsNoReplayInAndShutsNobodyOut) {
  ReplayFilter filter;
  const auto later = gossip_clock + 1min;
  ASSERT_TRUE(filter.accept(numbered_message(0), gossip_clock, gossip_clock));
  ASSERT_TRUE(filter.accept(numbered_message(1), gossip_clock + 1000h, gossip_clock));
  for (std::uint32_t i = 0; i < ReplayFilter::max_origins; ++i)
    ASSERT_TRUE(filter.accept(numbered_message(i + 2), later, later));
  ASSERT_FALSE(filter.knows(numbered_message(0).origin));
  ASSERT_FALSE(filter.knows(numbered_message(1).origin));
  EXPECT_FALSE(filter.accept(numbered_message(0), gossip_clock, later));
  EXPECT_TRUE(filter.accept(numbered_message(0, 2), later, later));
  EXPECT_FALSE(filter.accept(numbered_message(0), gossip_clock, later));
}

/// How many messages of that size the neighbour gets through at one moment.
std::size_t drain_ration(Rations& rations, bool new_origins, std::size_t size,
                         std::size_t each_publisher, std::uint32_t first_publisher) {
  for (std::size_t taken = 0;; ++taken) {
    const NodeId publisher =
        numbered_id(first_publisher + static_cast<std::uint32_t>(taken / each_publisher));
    if (!rations.charge_neighbour(0, publisher, new_origins, size, gossip_start)) return taken;
    rations.charge_publisher(publisher, size, gossip_start);
  }
}

TEST(Rations, APublisherHasOneOverAllNeighbours) {
  Rations rations;
  EXPECT_EQ(drain_ration(rations, false, 0, SIZE_MAX, 1), 768U);
  EXPECT_FALSE(rations.charge_neighbour(1, numbered_id(1), false, 0, gossip_start));
  EXPECT_TRUE(rations.charge_neighbour(1, numbered_id(1), false, 0, gossip_start + 20ms));
  EXPECT_TRUE(rations.charge_neighbour(0, numbered_id(2), false, 0, gossip_start));
}

TEST(Rations, ANeighbourBringsFewNewPublishers) {
  Rations rations;
  EXPECT_EQ(drain_ration(rations, true, 0, 1, 1), 256U);
  EXPECT_TRUE(rations.charge_neighbour(0, numbered_id(1), false, 0, gossip_start));
  EXPECT_TRUE(rations.charge_neighbour(1, numbered_id(0), true, 0, gossip_start));
}

TEST(Rations, BusyAndNewPublishersLeaveRoomForQuietOnes) {
  Rations rations;
  rations.charge_publisher(numbered_id(0), 0, gossip_start);
  EXPECT_EQ(drain_ration(rations, false, pubsub::max_size, 40, 1), 128U);
  EXPECT_EQ(drain_ration(rations, true, pubsub::max_size, 1, 100), 64U);
  EXPECT_TRUE(rations.charge_neighbour(0, numbered_id(0), false, pubsub::max_size, gossip_start));
}

TEST(Rations, UselessFramesAreReadAtABoundedRate) {
  Rations rations;
  Time now = gossip_start;
  for (int frame = 0; frame < 16384 + 4096; ++frame)
    now = std::max(now, rations.charge_frame(0, 0, now));
  EXPECT_GT(now, gossip_start + 1s);
  EXPECT_LT(now, gossip_start + 1100ms);
}

TEST(MessageCache, IsBoundedInCountBytesAndTime) {
  MessageCache cache;
  for (std::uint32_t i = 0; i < 5000; ++i) cache.add({numbered_message(i)}, gossip_start);
  EXPECT_EQ(cache.entries().size(), MessageCache::max_messages);
  for (std::uint32_t i = 0; i < 300; ++i)
    cache.add({numbered_message(i, 2), {}, std::string(pubsub::max_size, 'x')}, gossip_start);
  EXPECT_EQ(cache.entries().size(), 256U);
  cache.expire(gossip_start + 59s);
  EXPECT_NE(cache.find(numbered_message(299, 2)), nullptr);
  cache.expire(gossip_start + 60s);
  EXPECT_EQ(cache.find(numbered_message(299, 2)), nullptr);
}

/// One subscriber's protocol, with three neighbours that the test plays.
class GossipRules : public ::testing::Test {
 protected:
  GossipRules() {
    for (std::uint32_t slot = 0; slot < 3; ++slot)
      broadcast.add_neighbour(slot, numbered_id(slot), now);
  }

  wire::GossipFrame message(std::uint64_t sequence, const std::string& data = "text") const {
    return bench::gossip_frame(topic, keys, sequence, gossip_clock, data);
  }
  wire::GossipFrame have(std::uint64_t sequence) const {
    wire::GossipFrame frame;
    MessageId{origin, sequence}.write(*frame.add_have());
    frame.mutable_have(0)->set_size(4);
    return frame;
  }
  Broadcast::Received from(Slot slot, const wire::GossipFrame& frame) {
    return broadcast.receive(slot, frame, now, gossip_clock);
  }
  /// All that waits for the neighbour, in words.
  std::string to(Slot slot) {
    std::string words;
    for (wire::GossipFrame frame; broadcast.next_frame(slot, frame); frame.Clear()) {
      for (const auto& id : frame.have()) words += " have" + std::to_string(id.sequence());
      for (const auto& id : frame.want()) words += " want" + std::to_string(id.sequence());
      if (frame.graft_size() > 0) words += " graft";
      if (frame.prune_size() > 0) words += " prune";
      if (frame.has_message()) words += " message" + std::to_string(frame.message().sequence());
    }
    return words;
  }
  void pass(Duration time) { broadcast.expire(now += time); }

  const Topic topic{NetworkKey({"test", "", 0}), "room"};
  const KeyPair keys{Identity::Seed{}};
  const Origin origin{topic.network.id_of(keys.public_key()), 0};
  Time now = gossip_start;
  Broadcast broadcast{topic, [](Slot) {}};
};

// Worked out from docs/protocol.md with another implementation of the primitives.
TEST_F(GossipRules, TheServiceAndTheSignatureAreAsSpecified) {
  EXPECT_EQ(topic.service, "warren/pubsub/1/a21e02f3b55d00538e152a9280028660");
  EXPECT_EQ(to_hex(bytes_of(message(7, "hello").message().signature())),
            "88f332e3f998a23430b326f99ea777400b59b5f5dd4f3e3d35eb17e8dbbdd2b3"
            "23d4f6bb5ec0bf61cbf0b1787a5dfbbf0d8f90604fb5c23eed44d3d03ca8c10f");
}

TEST_F(GossipRules, AFirstMessageIsPulledOnceAndLaterOnesArePushed) {
  from(0, have(1));
  from(1, have(1));
  EXPECT_EQ(to(0), " want1");
  EXPECT_NE(from(0, message(1)).fresh, nullptr);
  EXPECT_EQ(to(0), " graft");
  EXPECT_EQ(to(1), "");
  EXPECT_EQ(to(2), " have1");

  wire::GossipFrame graft;
  graft.add_graft(origin.field());
  from(2, graft);
  from(1, have(2));
  EXPECT_NE(from(0, message(2)).fresh, nullptr);
  EXPECT_EQ(to(0) + to(1), "");
  EXPECT_EQ(to(2), " message2");
  EXPECT_EQ(from(1, message(2)).fresh, nullptr);
  EXPECT_EQ(to(1), " prune");
}

TEST_F(GossipRules, AParentThatStopsPushingIsReplaced) {
  from(0, have(1));
  from(0, message(1));
  to(0), to(1);
  pass(5s);
  from(1, have(2));
  EXPECT_EQ(to(1), "");
  pass(300ms);
  EXPECT_EQ(to(1), " want2");
  from(1, message(2));
  EXPECT_EQ(to(1), " graft");
  EXPECT_EQ(to(0), " have2 prune");
}

TEST_F(GossipRules, OneThatWithholdsIsWaitedForOnlyOnceEvenIfItConnectsAgain) {
  from(0, have(1));
  from(1, have(1));
  EXPECT_EQ(to(1), "");
  pass(300ms);
  EXPECT_EQ(to(1), " want1");
  broadcast.remove_neighbour(0, now);
  broadcast.add_neighbour(0, numbered_id(0), now);
  from(0, have(2));
  from(2, have(2));
  EXPECT_EQ(to(2), " want2");
}

TEST_F(GossipRules, AnnouncementsOfNothingAreBoundedAndGiveTheLiarAway) {
  from(1, message(1));
  to(0);
  for (std::uint64_t sequence = 2; sequence < 6000; ++sequence) from(0, have(sequence));
  const std::string asked = to(0);
  EXPECT_LE(std::ranges::count(asked, ' '), std::ptrdiff_t{Fetcher::max_offers});
  // It has spent its own ration, and not the publisher's.
  EXPECT_NE(from(1, message(7000)).fresh, nullptr);
  pass(1s);
  EXPECT_EQ(broadcast.fetcher().deadline(), never);
  EXPECT_TRUE(broadcast.fetcher().withholds(0, now + 5s));
  EXPECT_FALSE(broadcast.fetcher().withholds(1, now + 5s));
}

TEST_F(GossipRules, AMessageIsServedOnceHoweverOftenItIsWanted) {
  from(0, message(1));
  to(1);
  wire::GossipFrame want;
  for (int i = 0; i < 3; ++i) MessageId{origin, 1}.write(*want.add_want());
  from(1, want);
  from(1, want);
  EXPECT_EQ(to(1), " message1");
}

TEST_F(GossipRules, ANewNeighbourHearsOfWhatCameSinceItSubscribed) {
  from(0, message(1));
  pass(2s);
  from(0, message(2));
  broadcast.add_neighbour(3, numbered_id(3), now - 1s);
  EXPECT_EQ(to(3), " have2");
}

TEST_F(GossipRules, AnyChangeToAMessageIsRefusedAndDoesNotShutOutTheRealOne) {
  const std::string largest(pubsub::max_size, 'x');
  std::vector<wire::GossipFrame> forged(6, message(1, largest));
  forged[0].mutable_message()->mutable_data()->back() = 'y';
  forged[1].mutable_message()->set_sequence(2);
  forged[2].mutable_message()->set_epoch(1);
  forged[3].mutable_message()->set_time(gossip_clock.count() + 1);
  forged[4] = bench::gossip_frame({topic.network, "other"}, keys, 1, gossip_clock, largest);
  forged[5] = message(1, largest + "x");
  for (const wire::GossipFrame& frame : forged) EXPECT_TRUE(from(0, frame).invalid);
  EXPECT_EQ(to(1), "");
  EXPECT_NE(from(1, message(1, largest)).fresh, nullptr);
}

TEST_F(GossipRules, MalformedAndOverlongListsAreRefused) {
  std::vector<wire::GossipFrame> frames(4, have(1));
  frames[0].mutable_have(0)->set_origin("short");
  frames[1].mutable_have(0)->set_size(pubsub::max_size + 1);
  frames[2].add_prune(origin.field() + "x");
  for (int i = 0; i < Outbox::max_listed; ++i) frames[3].MergeFrom(have(1));
  for (const wire::GossipFrame& frame : frames) EXPECT_TRUE(from(0, frame).invalid);
}

class GossipView : public ::testing::Test {
 protected:
  /// Dials whom the view names, and all accept.
  std::vector<NodeId> dial_all() {
    std::vector<NodeId> dialled;
    while (const std::optional<NodeId> id = view.next_dial(now)) {
      take(view.place_outbound({*id}).value(), *id, true);
      view.end_dial(*id, false, now);
      dialled.push_back(*id);
    }
    return dialled;
  }
  bool dial_in(const NodeId& id, bool urgent) {
    const std::optional<Slot> slot = view.place_inbound({id}, urgent, now);
    if (slot) take(*slot, id, false);
    return slot.has_value();
  }
  void take(Slot slot, const NodeId& id, bool outbound) {
    if (view.neighbours().contains(slot)) view.remove(slot, false, now);
    view.add(slot, {id}, outbound, now);
  }
  bool has(const NodeId& id) const {
    return std::ranges::any_of(view.neighbours(),
                               [&id](const auto& entry) { return entry.second.peer.id == id; });
  }

  const std::vector<NodeId> listed{numbered_id(1), numbered_id(2), numbered_id(3), numbered_id(4)};
  Time now = gossip_start;
  Random random{Key{}};
  PeerView view{numbered_id(100), random};
};

TEST_F(GossipView, ThoseWhoDialInNeverDisplaceThoseItChose) {
  view.on_listed(listed, now);
  dial_all();
  for (std::uint32_t i = 0; i < 30; ++i) EXPECT_EQ(dial_in(numbered_id(10 + i), false), i < 12);
  for (std::uint32_t i = 0; i < 30; ++i) {
    now += 500ms;
    EXPECT_EQ(dial_in(numbered_id(50 + i), true), i % 2 == 0);
  }
  EXPECT_EQ(view.neighbours().size(), max_neighbours);
  for (const NodeId& id : listed) EXPECT_TRUE(has(id));
}

TEST_F(GossipView, ReferralsDoNotCrowdOutTheListing) {
  view.on_listed(listed, now);
  for (std::uint32_t i = 0; i < 1000; ++i) view.on_referred(numbered_id(1000 + i));
  dial_all();
  for (const NodeId& id : listed) EXPECT_TRUE(has(id));
}

TEST_F(GossipView, AFreshListingReplacesTheLeastUseful) {
  view.on_listed(listed, now);
  const std::vector<NodeId> first = dial_all();
  EXPECT_FALSE(view.listing_due(now + 20s));
  now += 4min;
  for (const Slot slot : {0, 1, 3}) view.on_useful(slot, now);
  ASSERT_TRUE(view.listing_due(now));
  view.on_listed({listed[0], numbered_id(5), numbered_id(6)}, now);
  EXPECT_EQ(dial_all(), std::vector{numbered_id(5)});
  EXPECT_FALSE(has(first[2]));
  EXPECT_EQ(view.neighbours().size(), 4U);
}

TEST_F(GossipView, OfTwoDialsThatCrossTheLowerIdsCounts) {
  view.on_listed({numbered_id(1), numbered_id(200)}, now);
  ASSERT_TRUE(view.next_dial(now) && view.next_dial(now));
  EXPECT_TRUE(dial_in(numbered_id(1), false));
  EXPECT_FALSE(dial_in(numbered_id(200), false));
}

}  // namespace
}  // namespace warren::detail::gossip
