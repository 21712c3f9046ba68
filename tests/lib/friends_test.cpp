#include <warren/community.hpp>
#include <warren/friends.hpp>
#include <warren/mail.hpp>
#include <warren/records.hpp>

#include "lib/friends/friend_network.hpp"
#include "lib/friends/tree_router.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

FriendNetwork& friends_of(NodeCore& core) { return dynamic_cast<FriendNetwork&>(core.network()); }

/// Nodes with stored friends, each on port 4870, and a record of who sent packets to whom.
class Circle {
 public:
  explicit Circle(FriendRouter router = FriendRouter::tree, std::uint64_t seed = 1)
      : bed(0, seed), router_(router) {
    bed.world.set_filter([this](sim::Host from, sim::Host to) {
      contacts_.emplace(number_of(from), number_of(to));
      return true;
    });
  }

  NodeOptions options(std::size_t number) const {
    NodeOptions result = bed.options();
    result.state = scratch_ / std::to_string(number);
    result.identity.emplace(result.network, find_seed(NetworkKey(result.network),
                                                      derive("friend", {encode(number)}), 1));
    result.listen = "[::]:4870";
    result.friends_only = true;
    result.friend_router = router_;
    result.outage_timeout = 60s;
    return result;
  }

  void add(std::initializer_list<Site> sites) {
    for (const Site site : sites) {
      Member& member = bed.add_unjoined(bed.site(site), options(members_.size()));
      const NodeOptions own = options(members_.size());
      const std::string address =
          Endpoint{member.core().rpc().mux().addresses().front(), 4870}.to_string();
      cards_.push_back(
          friends::card(*own.identity, own.network, site == Site::open ? address : ""));
      members_.push_back(&member);
    }
  }

  void befriend(std::initializer_list<std::size_t> chain) {
    for (const auto* one = chain.begin(); one + 1 != chain.end(); ++one) {
      for (const auto& [a, b] : {std::pair(one[0], one[1]), std::pair(one[1], one[0])}) {
        friends::add(options(a).state, options(a).network, cards_[b]);
        friendships_.emplace(a, b);
      }
    }
  }

  bool only_friends_talked() const { return std::ranges::includes(friendships_, contacts_); }
  bool linked(std::size_t one, std::size_t other) const {
    return std::ranges::count(members_[one]->node.status().friends, members_[other]->id()) > 0;
  }
  Member& operator[](std::size_t number) const { return *members_[number]; }

 private:
  std::size_t number_of(const sim::Host& host) const {
    return std::ranges::find(members_, host, &Member::host) - members_.begin();
  }

  Scratch scratch_;
  std::set<std::pair<std::size_t, std::size_t>> friendships_;
  std::set<std::pair<std::size_t, std::size_t>> contacts_;
  std::vector<Member*> members_;
  std::vector<std::string> cards_;

 public:
  Testbed bed;

 private:
  FriendRouter router_;
};

class EitherRouter : public testing::TestWithParam<FriendRouter> {};

TEST_P(EitherRouter, AChainOfFriendsCarriesStreamsAndContent) {
  Circle circle(GetParam());
  Testbed& bed = circle.bed;
  circle.add({Site::symmetric, Site::open, Site::port_restricted, Site::open, Site::masquerade});
  circle.befriend({0, 1, 2, 3, 4});
  bed.world.run_for(20s);
  bed.serve_echo(circle[4]);
  const std::string text = noise(200'000);
  EXPECT_EQ(bed.echo(circle[0], circle[4].id(), text), text);
  // Not even a strategy that asks for it shows a stranger's address.
  const Stream stream =
      bed.wait(circle[0].node.connect(circle[4].id(), "echo", ChannelStrategy::direct_only()));
  EXPECT_EQ(stream.path().kind, Path::Kind::relayed);
  EXPECT_EQ(bed.wait(circle[0].node.ping(circle[1].id())).kind, Path::Kind::direct);
  EXPECT_EQ(bed.finish(circle[0].node.connect(circle[3].id(), "echo")).error(),
            Error::service_not_found);
  EXPECT_EQ(bed.finish(circle[0].node.connect(NodeId(), "echo")).error(), Error::peer_not_found);

  const records::Hash hash = bed.wait(records::put_content(circle[0].node, noise(1000)));
  EXPECT_EQ(bed.wait(records::get_content(circle[4].node, hash)), noise(1000));
  EXPECT_EQ(bed.wait(records::get_content(circle[4].node, {})), std::nullopt);
  bed.wait(records::put(circle[2].node, "status", "here"));
  bed.wait(records::put(circle[2].node, "status", "away"));
  EXPECT_EQ(bed.wait(records::get(circle[4].node, circle[2].id(), "status")).value().value, "away");
  EXPECT_TRUE(circle.only_friends_talked());
}

TEST_P(EitherRouter, AStreamSurvivesTheLossOfAHopWhereASecondChainExists) {
  for (std::uint64_t seed = 1; seed <= 3; ++seed) {
    Circle circle(GetParam(), seed);
    circle.add({Site::port_restricted, Site::open, Site::open, Site::open, Site::port_restricted,
                Site::open, Site::open, Site::open});
    circle.befriend({0, 1, 2, 3, 4, 5, 6, 7, 0});
    circle.bed.world.run_for(20s);
    Flow flow(circle.bed, circle[0], circle[4]);
    ASSERT_NE(circle[2].node.status().circuits > 0, circle[6].node.status().circuits > 0);
    circle.bed.kill(circle[circle[2].node.status().circuits > 0 ? 2 : 6]);
    EXPECT_LT(flow.stall_from_now(), 10s);
    EXPECT_TRUE(flow.finish_intact());
    EXPECT_TRUE(circle.only_friends_talked());
  }
}

INSTANTIATE_TEST_SUITE_P(Friends, EitherRouter,
                         testing::Values(FriendRouter::tree, FriendRouter::ring));

TEST(Friends, ANodeThatHasLostThemAllIsNotJoined) {
  Circle circle;
  circle.add({Site::port_restricted, Site::open});
  circle.befriend({0, 1});
  circle.bed.world.run_for(10s);
  circle.bed.wait(circle[0].node.join());
  for (const bool down : {true, false}) {
    EXPECT_EQ(circle[0].node.status().joined, down);
    circle[0].host.link().down = down;
    EXPECT_TRUE(circle.bed.run_until([&] { return circle[0].node.status().joined != down; }, 2min));
  }
}

TEST(Friends, AStrangerGetsNoPacket) {
  Circle circle;
  circle.add({Site::open, Site::open, Site::open});
  // One adds the other, which does not add it.
  const NodeOptions options = circle.options(1);
  const std::string address =
      Endpoint{circle[0].core().rpc().mux().addresses().front(), 4870}.to_string();
  friends::add(options.state, options.network,
               friends::card(*circle.options(0).identity, options.network, address));
  Member& stranger = circle.bed.add_unjoined(circle.bed.site(Site::open), circle.bed.options());
  EXPECT_EQ(
      circle.bed.wait(stranger.core().overlay_network().key_probe.ask({parse_endpoint(address)})),
      std::nullopt);
  circle.bed.world.run_for(30s);
  EXPECT_GT(circle[0].host.traffic().packets_received, 10U);
  EXPECT_EQ(circle[0].host.traffic().packets_sent, 0U);
}

TEST(Friends, TwoBehindNatsMeetThroughACommonFriendAndStayLinkedWithoutIt) {
  for (const Site site : {Site::port_restricted, Site::masquerade}) {
    Circle circle;
    circle.add({site, Site::open, site});
    circle.befriend({0, 1, 2, 0});
    ASSERT_TRUE(circle.bed.run_until([&] { return circle.linked(0, 2); }, 30s));
    circle.bed.kill(circle[1]);
    circle.bed.world.run_for(2min);
    EXPECT_EQ(circle.bed.wait(circle[0].node.ping(circle[2].id())).kind, Path::Kind::direct);
  }
}

TEST(Friends, ReconnectAfterEitherHasMovedAndRememberWhere) {
  Circle circle;
  Testbed& bed = circle.bed;
  circle.add({Site::open, Site::open});
  circle.befriend({0, 1});
  bed.world.run_for(5s);
  Flow flow(bed, circle[0], circle[1]);
  for (const std::size_t mover : {0, 1}) {
    circle[mover].host.move(std::nullopt);
    EXPECT_LT(flow.stall_from_now(), 5s);
  }
  EXPECT_TRUE(flow.finish_intact());
  bed.world.run_for(5s);
  // Both cards are out of date now.
  bed.kill(circle[0]);
  bed.world.run_for(1min);
  Member& again = bed.add(bed.site(Site::port_restricted), circle.options(0));
  EXPECT_EQ(again.node.status().friends, std::vector{circle[1].id()});
}

TEST(Friends, OneThatIsRemovedIsCutOffAtOnce) {
  Circle circle;
  circle.add({Site::open, Site::open});
  circle.befriend({0, 1});
  circle.bed.world.run_for(5s);
  auto streams = circle.bed.pair(circle[1], circle[0]);
  const NodeOptions options = circle.options(0);
  EXPECT_TRUE(friends::remove(options.state, options.network, circle[1].id()));
  EXPECT_FALSE(friends::remove(options.state, options.network, circle[1].id()));
  circle.bed.world.run_for(3s);
  const std::uint64_t sent = circle[0].host.traffic().packets_sent;
  circle.bed.write(streams.second, "hello");
  EXPECT_EQ(circle.bed.finish(read_exactly(streams.first, 5)).error(), asio::error::timed_out);
  EXPECT_EQ(circle[0].host.traffic().packets_sent, sent);
}

TEST(Friends, OneThatHasShownItselfAtASecondPortIsCutOffAtBoth) {
  Circle circle;
  circle.add({Site::open, Site::open});
  circle.befriend({0, 1});
  circle.bed.world.run_for(5s);
  auto streams = circle.bed.pair(circle[1], circle[0]);
  NodeCore& sly = circle[1].core();
  const FriendLink host = friends_of(sly).links.links().begin()->second;
  const std::shared_ptr<SidePort> port = sly.rpc().mux().open_side_port();
  wire::Gossip goodbye;
  goodbye.set_goodbye(true);
  const NodeOptions options = circle.options(0);
  friends::remove(options.state, options.network, circle[1].id());
  while (circle.linked(0, 1)) {
    circle.bed.wait(sly.rpc().call({host.key,
                                    {host.route.remote, port->id},
                                    Method::friend_gossip,
                                    goodbye.SerializeAsString()}));
  }
  circle.bed.world.run_for(3s);
  circle.bed.write(streams.second, "hello");
  EXPECT_EQ(circle.bed.finish(read_exactly(streams.first, 5)).error(), asio::error::timed_out);
}

TEST(Friends, ANodeThatHasJoinedIsFoundWhileTheTreeStillChanges) {
  for (std::uint64_t seed = 1; seed <= 12; ++seed) {
    Circle circle(FriendRouter::tree, seed);
    circle.add({Site::open, Site::open, Site::open, Site::open});
    circle.befriend({0, 1, 2, 3});
    for (std::size_t i = 0; i < 4; ++i) circle.bed.wait(circle[i].node.join());
    circle.bed.world.run_for(static_cast<int>(seed) * 250ms);
    EXPECT_FALSE(circle.bed.finish(circle[0].node.ping(circle[2 + seed % 2].id())).error()) << seed;
  }
}

TEST(Friends, AFriendWithTheOtherRouterIsNamedAsTheCause) {
  Circle circle;
  circle.add({Site::open, Site::open});
  circle.befriend({0, 1});
  circle.bed.kill(circle[0]);
  NodeOptions options = circle.options(0);
  options.light = true;
  options.friend_router = FriendRouter::ring;
  const Job joining = circle.bed.finish(circle.bed.add_unjoined({}, options).node.join());
  EXPECT_NE(joining.message().find("another friend router"), std::string::npos)
      << joining.message();
}

TEST(Ring, KeepersThatAreFullSaySoAndASwapWithOneLosesNothing) {
  Circle circle(FriendRouter::ring);
  circle.add({Site::open, Site::open});
  circle.befriend({0, 1});
  circle.bed.kill(circle[1]);
  NodeOptions options = circle.options(1);
  options.max_stored_records = 0;
  circle[1].node = circle[1].host.make_node(options);
  circle.bed.world.run_for(10s);
  std::vector<records::Hash> kept;
  for (int i = 0; i < 20; ++i) {
    const std::string value = std::to_string(i);
    const Job put = circle.bed.finish(records::put_content(circle[0].node, value));
    if (!put.error()) kept.push_back(Item::content_hash(value));
    EXPECT_TRUE(!put.error() || put.error() == Error::limit_reached) << put.message();
  }
  ASSERT_TRUE(!kept.empty() && kept.size() < 20);
  ASSERT_TRUE(circle.bed.wait(friends_of(circle[0].core()).try_swap()));
  circle.bed.world.run_for(5s);
  for (const records::Hash& hash : kept)
    EXPECT_TRUE(circle.bed.wait(records::get_content(circle[1].node, hash)));
}

TEST(Friends, WhatNeedsTheOverlaySaysSo) {
  Circle circle;
  circle.add({Site::open});
  Node& node = circle[0].node;
  const std::error_code expected = asio::error::operation_not_supported;
  EXPECT_EQ(circle.bed.finish(node.diagnose()).error(), expected);
  EXPECT_EQ(circle.bed.finish(Community::join(node, "club", "x")).error(), expected);
  EXPECT_EQ(circle.bed.finish(mail::send(node, NodeId(), "x")).error(), expected);
}

TEST(Friends, ACardIsReadInAnyCaseAndRefusedIfMistypedOrOfAnotherNetwork) {
  const Network network{"one", "", 0};
  const Identity identity(network, {});
  const Scratch state;
  const std::string card = friends::card(identity, network, "[2001:db8::1]:4870");
  std::string shouted = " " + card + "\r\n";
  std::ranges::transform(shouted, shouted.begin(), [](unsigned char c) { return std::toupper(c); });
  EXPECT_EQ(friends::add(state / "s", network, shouted, "Ann"), identity.id());
  friends::add(state / "s", network, friends::card(identity, network));
  const friends::Friend ann = friends::list(state / "s", network).at(0);
  EXPECT_EQ(ann.name, "Ann");
  EXPECT_EQ(ann.addresses, std::vector<std::string>{"[2001:db8::1]:4870"});

  std::string mistyped = card;
  mistyped[20] = mistyped[20] == 'a' ? 'b' : 'a';
  for (const std::string& bad :
       {mistyped, card.substr(0, 40), identity.id().to_string(), std::string()})
    EXPECT_EQ(error_from([&] { friends::add(state / "s", network, bad); }), Error::invalid_id);
  EXPECT_EQ(error_from([&] { friends::add(state / "s", {"two", "", 0}, card); }),
            Error::invalid_id);
  EXPECT_EQ(error_from([&] { friends::add(state / "s", network, card + "0"); }), std::error_code());
  EXPECT_EQ(error_from([&] { friends::add(state / "s", network, card + "00"); }),
            Error::invalid_address);
  EXPECT_EQ(error_from([&] { friends::add(state / "s", network, card, std::string(65, 'n')); }),
            asio::error::invalid_argument);
}

/// It takes signals and never answers, so each stays open at the friend that passed it on.
void hold_queries(const Member& member) {
  friends_of(member.core()).links.serve<wire::Query>(Method::friend_query, [](auto&&...) {
    return std::string();
  });
}

void ask_first_friend(const Member& asker, std::size_t& turned_down) {
  FriendNetwork& network = friends_of(asker.core());
  network.links.call(network.links.links().begin()->first, Method::friend_query,
                     network.queries.make(wire::Query::SIGNAL),
                     [&turned_down](const Reply& reply) { turned_down += reply.body.size(); });
}

TEST(Friends, TooManyCardsProcessesOrOpenQueriesAreTurnedDown) {
  Circle circle;
  Testbed& bed = circle.bed;
  circle.add({Site::open, Site::open, Site::open});
  circle.befriend({0, 1, 2});
  bed.world.run_for(10s);
  NodeOptions options = circle.options(9);
  options.friends.assign(friends::max_friends + 1,
                         friends::card(*options.identity, options.network));
  EXPECT_EQ(error_from([&] { bed.add_unjoined({}, options); }), Error::limit_reached);

  hold_queries(circle[2]);
  std::size_t turned_down = 0;
  for (std::size_t i = 0; i <= Queries::max_open_per_friend; ++i) {
    ask_first_friend(circle[0], turned_down);
    bed.world.run_for(1ms);
  }
  bed.world.run_for(1s);
  EXPECT_EQ(turned_down, 1U);

  for (std::size_t more = 0; more < FriendLinks::max_instances; ++more)
    bed.add_unjoined({}, circle.options(0));
  bed.world.run_for(500ms);
  EXPECT_EQ(std::ranges::count(friends_of(circle[1].core()).links.links(), circle[0].id(),
                               [](const auto& entry) { return entry.second.id; }),
            std::ptrdiff_t{FriendLinks::max_instances});
}

TEST(Friends, QueriesPastWhatAllMayHaveOpenAreTurnedDown) {
  Circle circle;
  constexpr std::size_t askers = Queries::max_open / Queries::max_open_per_friend + 1;
  for (std::size_t i = 0; i <= askers; ++i) circle.add({Site::open});
  for (std::size_t i = 1; i <= askers; ++i) circle.befriend({0, i});
  circle.bed.world.run_for(10s);
  for (std::size_t i = 1; i <= askers; ++i) hold_queries(circle[i]);
  std::size_t turned_down = 0;
  for (std::size_t i = 0; i <= Queries::max_open; ++i) {
    ask_first_friend(circle[1 + i % askers], turned_down);
    circle.bed.world.run_for(200us);
  }
  circle.bed.world.run_for(1s);
  EXPECT_EQ(turned_down, 1U);
}

TEST(Tree, GrowsNoDeeperThanItsLimit) {
  // Wherever the root is, one end of this chain is further from it.
  constexpr std::size_t length = 2 * TreePosition::max_depth + 2;
  Circle circle;
  for (std::size_t i = 0; i < length; ++i) circle.add({Site::open});
  for (std::size_t i = 1; i < length; ++i) circle.befriend({i - 1, i});
  circle.bed.world.run_for(1min);
  std::size_t deepest = 0;
  for (std::size_t i = 0; i < length; ++i) {
    const auto& router = dynamic_cast<TreeRouter&>(*friends_of(circle[i].core()).router);
    deepest = std::max(deepest, router.position().depth());
  }
  EXPECT_EQ(deepest, TreePosition::max_depth);
}

TEST(Tree, AForgedOrBorrowedPositionIsNotUsed) {
  Circle circle;
  circle.add({Site::open, Site::open});
  circle.befriend({0, 1});
  circle.bed.world.run_for(10s);
  FriendLinks& liar = friends_of(circle[1].core()).links;
  Router& victim = *friends_of(circle[0].core()).router;
  const KeyPair root(derive("root", {}));
  const KeyPair tip(derive("tip", {}));
  const auto believed = [&](const KeyPair& signer, const NodeId& claimed_for) {
    wire::Position position;
    position.set_root(field_of(root.public_key()));
    position.set_hops(Hop::grant(signer, root.public_key(), tip.public_key(), 0, 1).encode());
    position.set_claim(field_of(tip.sign(derive("warren claim", {claimed_for.bytes()}))));
    liar.call(liar.links().begin()->first, Method::friend_position, position);
    circle.bed.world.run_for(50ms);
    return victim.next(Key{}, {}).has_value();
  };
  EXPECT_FALSE(believed(tip, circle[1].id()));
  EXPECT_FALSE(believed(root, NodeId()));
  EXPECT_TRUE(believed(root, circle[1].id()));
}

TEST(Ring, ASwapThatShortensIsCertainAndOneThatLengthensHasTheRatioAsItsChance) {
  constexpr std::uint32_t tenth = UINT32_MAX / 10;
  const auto offer = [](std::uint32_t location, std::uint32_t friend_location) {
    wire::SwapOffer result;
    result.set_location(location * tenth);
    result.add_around(friend_location * tenth);
    return result;
  };
  // Across the wrap, 9 is two tenths from 1. Before: 2 x 1. After: 4 x 5.
  EXPECT_NEAR(swap_chance(offer(9, 1), offer(5, 4)), 0.1, 1e-6);
  EXPECT_EQ(swap_chance(offer(5, 1), offer(9, 4)), 1);
  EXPECT_EQ(swap_chance(offer(1, 2), offer(2, 1)), 1);
}

TEST(ValueCaches, ReplayedOldLocationsDoNotCrowdOutTheNewOne) {
  const auto location = [](Instance run) {
    return StoredValue::locate(Self(NetworkKey({"one", "", 0}), {}, run), "", 1'800'000'000 + run);
  };
  const StoredValue newest = location(9);
  ValueCache cache(100);
  cache.keep(newest, 0, Time(1min));
  for (Instance run = 1; run < 9; ++run) cache.keep(location(run), 0, Time(1h));
  const std::vector<const ValueCache::Entry*> held = cache.at(newest.place);
  EXPECT_EQ(held.size(), ValueCache::max_per_place);
  EXPECT_TRUE(std::ranges::any_of(
      held, [&](const ValueCache::Entry* one) { return one->value.encoded == newest.encoded; }));
}

TEST(ValueCaches, RefusePastTheirLimitAndKeepRoomForLocations) {
  const Self self(NetworkKey({"one", "", 0}), {}, 1);
  ValueCache cache(2);
  const auto keep = [&](const char* text) {
    return cache.keep(StoredValue::of(Item::of_content(text, self.network)), 0, never);
  };
  EXPECT_EQ(keep("a"), wire::Result::DONE);
  EXPECT_EQ(keep("b"), wire::Result::DONE);
  EXPECT_EQ(keep("c"), wire::Result::FULL);
  EXPECT_EQ(cache.keep(StoredValue::locate(self, "new", 2), 0, never), wire::Result::DONE);
  EXPECT_EQ(cache.keep(StoredValue::locate(self, "old", 1), 0, never), wire::Result::OUTRANKED);
  std::string forged = StoredValue::locate(self, "new", 2).encoded;
  EXPECT_TRUE(StoredValue::check(forged, self.network));
  forged.back() = 'x';
  EXPECT_FALSE(StoredValue::check(forged, self.network));
}

}  // namespace
}  // namespace warren::test
