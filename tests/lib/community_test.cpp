#include <warren/community.pb.h>

#include "lib/services/community/community_session.hpp"
#include "lib/services/community/coordinator.hpp"
#include "sim/experiments.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

using Happening = Community::Event::Kind;
const std::string club_secret(64, 'c');

Community enter(Testbed& bed, Member& member, const std::string& secret = club_secret,
                const CommunityOptions& options = {}) {
  return bed.wait(Community::join(member.node, "club", secret, options));
}

std::set<NodeId> ids_in(const Community& community) {
  std::set<NodeId> ids;
  for (const Community::Member& member : community.members()) ids.insert(member.id);
  return ids;
}

std::set<NodeId> coordinators_of(const Community& community) {
  const std::vector<NodeId> ids = community.coordinators();
  return {ids.begin(), ids.end()};
}

void expect_event(Testbed& bed, Community& community, Happening kind, const NodeId& member,
                  const std::string& data = {}) {
  const Community::Event event = bed.wait(community.receive());
  EXPECT_EQ(event.kind, kind);
  EXPECT_EQ(event.member, member);
  EXPECT_EQ(event.data, data);
}

TEST(Communities, MembersSeeEachOtherComeTalkAndGo) {
  Testbed bed;
  Member& ann = bed.add(Site::symmetric);
  Member& bob = bed.add(Site::udp_blocked);
  Member& cat = bed.add(Site::open);
  Community at_ann = enter(bed, ann);
  Community at_bob = enter(bed, bob);
  Community at_cat = enter(bed, cat);
  EXPECT_EQ(ids_in(at_cat), (std::set{ann.id(), bob.id()}));
  EXPECT_EQ(at_cat.coordinators().size(), 3U);

  const std::string large = noise(Community::max_message_size);
  bed.wait(at_cat.send_to_all(large));
  bed.wait(at_cat.send(ann.id(), ""));
  at_cat.leave();
  expect_event(bed, at_ann, Happening::joined, bob.id());
  expect_event(bed, at_ann, Happening::joined, cat.id());
  expect_event(bed, at_ann, Happening::message, cat.id(), large);
  expect_event(bed, at_ann, Happening::message, cat.id(), "");
  expect_event(bed, at_ann, Happening::left, cat.id());
  expect_event(bed, at_bob, Happening::joined, ann.id());
  expect_event(bed, at_bob, Happening::joined, cat.id());
  expect_event(bed, at_bob, Happening::message, cat.id(), large);
  expect_event(bed, at_bob, Happening::left, cat.id());

  EXPECT_EQ(bed.finish(at_ann.send(cat.id(), "x")).error(), Error::peer_not_found);
  EXPECT_EQ(bed.finish(at_ann.send_to_all(large + "x")).error(), asio::error::message_size);
  EXPECT_EQ(bed.finish(at_cat.receive()).error(), asio::error::operation_aborted);
  bed.kill(bob);
  expect_event(bed, at_ann, Happening::left, bob.id());
}

TEST(Communities, APassphraseWorksAndAWrongOneGetsNothing) {
  Testbed bed;
  Member& ann = bed.add();
  Member& bob = bed.add();
  const Community at_ann = enter(bed, ann, "open sesame");
  const Community at_bob = enter(bed, bob, "open sesame");
  const Community at_eve = enter(bed, bed.add(), "open sesame!");
  bed.world.run_for(1min);
  EXPECT_EQ(ids_in(at_ann), std::set{bob.id()});
  EXPECT_TRUE(ids_in(at_eve).empty());
  EXPECT_EQ(bed.finish(Community::join(ann.node, "club", "open sesame")).error(),
            asio::error::address_in_use);
  EXPECT_EQ(bed.finish(Community::join(ann.node, std::string(256, 'n'), "x")).error(),
            asio::error::invalid_argument);
}

TEST(Communities, KnowingTheServiceIsNotEnoughToJoin) {
  Testbed bed;
  Member& ann = bed.add();
  Member& eve = bed.add();
  const Community at_ann = enter(bed, ann);
  const NetworkKey& network = ann.core().self.network;
  const CommunityKeys keys(
      network, bed.wait(CommunityKeys::harden(*ann.core().runtime, network, "club", club_secret)));
  FrameStream frames(bed.wait(eve.node.connect(ann.id(), keys.service)), 1024);
  wire::MemberHello hello;
  // What Ann would show Eve, played back.
  hello.set_proof(field_of(keys.proof(ann.id(), eve.id())));
  bed.wait(frames.write_frame(hello));
  EXPECT_EQ(bed.finish(frames.read_frame(hello)).error(), asio::error::eof);
  EXPECT_TRUE(ids_in(at_ann).empty());
}

TEST(Communities, AListOfAllowedIdsShutsAMemberOut) {
  Testbed bed;
  Member& ann = bed.add();
  Member& bob = bed.add();
  CommunityOptions options;
  options.allowed = {ann.id(), bob.id()};
  const Community at_ann = enter(bed, ann, club_secret, options);
  const Community at_eve = enter(bed, bed.add());
  const Community at_bob = enter(bed, bob, club_secret, options);
  bed.world.run_for(1min);
  EXPECT_EQ(ids_in(at_ann), std::set{bob.id()});
  EXPECT_EQ(ids_in(at_bob), std::set{ann.id()});
  EXPECT_TRUE(ids_in(at_eve).empty());
}

TEST(Communities, AMemberThatDoesNotReadHoldsBackItsSendersAndIsDropped) {
  Testbed bed;
  Member& deaf = bed.add();
  // A stream's window grows with the link's rate.
  deaf.host.link().bits_per_second = 100'000'000;
  const Community at_deaf = enter(bed, deaf);
  Community at_bob = enter(bed, bed.add());
  const std::string large = noise(Community::max_message_size);
  std::size_t sent = 0;
  for (Job job; sent < 2000; ++sent) {
    job = bed.start(at_bob.send(deaf.id(), large));
    if (!bed.run_until([&] { return job.ended(); }, 5s)) break;
  }
  EXPECT_GT(sent, 256U);
  EXPECT_LT(sent, 256 + StreamState::max_buffered / large.size());
  for (std::size_t i = 0; i < Mesh::max_waiting_sends; ++i) bed.start(at_bob.send(deaf.id(), "x"));
  EXPECT_EQ(bed.finish(at_bob.send(deaf.id(), "x")).error(), Error::limit_reached);
  expect_event(bed, at_bob, Happening::joined, deaf.id());
  expect_event(bed, at_bob, Happening::left, deaf.id());
}

TEST(Communities, WhatAMemberSentBeforeItLeftArrivesThoughSendsToItFail) {
  Testbed bed;
  Member& ann = bed.add();
  Community at_ann = enter(bed, ann);
  Member& bob = bed.add();
  Community at_bob = enter(bed, bob);
  // More than Bob's node takes from the stream before he reads.
  for (int i = 0; i < 300; ++i) bed.wait(at_ann.send(bob.id(), std::to_string(i)));
  at_ann.leave();
  for (int i = 0; i < 3; ++i) {
    bed.world.run_for(1s);
    bed.wait(at_bob.send_to_all("anyone?"));
  }
  expect_event(bed, at_bob, Happening::joined, ann.id());
  for (int i = 0; i < 300; ++i)
    expect_event(bed, at_bob, Happening::message, ann.id(), std::to_string(i));
  expect_event(bed, at_bob, Happening::left, ann.id());
}

TEST(Communities, MembersOnOneLanNeedNoBootstrap) {
  Testbed bed(0);
  const sim::HostOptions lan = bed.site(Site::port_restricted);
  Member& ann = bed.add(lan, bed.options());
  const Community at_ann = enter(bed, ann);
  const Community at_bob = enter(bed, bed.add(lan, bed.options()));
  EXPECT_EQ(ids_in(at_bob), std::set{ann.id()});
}

TEST(Communities, ClosingTheNodeEndsItsCommunity) {
  Testbed bed;
  Member& ann = bed.add();
  Community at_ann = enter(bed, ann);
  Community at_bob = enter(bed, bed.add());
  bed.wait(at_ann.receive());
  const Job waiting = bed.start(at_ann.receive());
  bed.wait(ann.node.close());
  bed.world.run_for(1s);
  EXPECT_EQ(waiting.error(), asio::error::operation_aborted);
  EXPECT_TRUE(at_bob.members().empty());
}

TEST(Coordinators, TheListComesInPagesAndEveryoneMeets) {
  Testbed bed;
  std::vector<Community> all;
  while (all.size() < 14) all.push_back(enter(bed, bed.add()));
  EXPECT_EQ(all.back().members().size(), 13U);
}

TEST(Coordinators, KillingAllStopsNoDirectPathAndTheRestComesBack) {
  Testbed bed(8);
  Member& ann = bed.add(Site::symmetric);
  Member& bob = bed.add(Site::udp_blocked);
  Member& cat = bed.add(Site::port_restricted);
  Member& dan = bed.add(Site::port_restricted);
  std::vector<Community> all;
  for (Member* member : {&ann, &bob, &cat, &dan}) all.push_back(enter(bed, *member));
  Flow relayed(bed, ann, bob);
  Flow direct(bed, cat, dan);
  ASSERT_TRUE(direct.becomes_direct(10s));
  // Until both ends have let go of the relay.
  bed.world.run_for(4s);
  const std::set<NodeId> first = coordinators_of(all[0]);
  ASSERT_TRUE(first.contains(bed.relay_of(relayed.path()).id()));

  const Duration start = bed.world.now();
  for (const NodeId& id : first) bed.kill(bed.member(id));
  std::erase_if(bed.routers, [&](const Member* router) { return first.contains(router->id()); });
  EXPECT_LT(direct.stall_from_now(), 300ms);
  EXPECT_LT(relayed.stall_from_now(), 10s);
  EXPECT_LT(bed.world.now() - start, 10s);
  EXPECT_TRUE(direct.finish_intact() && relayed.finish_intact());
  const Community late = enter(bed, bed.add());
  EXPECT_TRUE(
      bed.run_until([&] { return late.members().size() == 4; }, start + 30s - bed.world.now()));
  EXPECT_EQ(late.coordinators().size(), 3U);
}

TEST(Coordinators, WhicheverEndSpeaksFirstAfterAllAreKilledIsHeardInAboutTenSeconds) {
  // An idle member whose homes were all coordinators notices only at its next enrolment.
  int late = 0;
  for (std::uint64_t seed = 1; seed <= 40; ++seed) {
    Testbed bed(7, seed);
    Member& ann = bed.add(Site::symmetric);
    Member& bob = bed.add(seed % 3 == 0 ? Site::symmetric : Site::udp_blocked);
    std::array ends = {enter(bed, ann), enter(bed, bob)};
    for (Community& end : ends) bed.wait(end.receive());
    bed.world.run_for(2s + static_cast<int>(seed) * 370ms);
    for (const NodeId& id : ends[0].coordinators()) bed.kill(bed.member(id));
    const Duration start = bed.world.now();
    bed.wait(ends[seed % 2].send_to_all("hello"));
    EXPECT_EQ(bed.wait(ends[1 - seed % 2].receive()).data, "hello");
    EXPECT_LT(bed.world.now() - start, 12s) << seed;
    late += bed.world.now() - start >= 10s ? 1 : 0;
  }
  EXPECT_LE(late, 1);
}

TEST(Coordinators, OneThatFailsIsReplacedAndUsedAgainWhenItRecovers) {
  Testbed bed(6);
  const Community club = enter(bed, bed.add());
  Member& failing = bed.member(club.coordinators().front());
  failing.host.link().down = true;
  bed.world.run_for(25s);
  EXPECT_EQ(club.coordinators().size(), 3U);
  EXPECT_FALSE(coordinators_of(club).contains(failing.id()));
  failing.host.link().down = false;
  bed.world.run_for(1min);
  EXPECT_EQ(club.coordinators().size(), 4U);
  EXPECT_TRUE(coordinators_of(club).contains(failing.id()));
}

TEST(Coordinators, ANewVolunteerTakesOnACommunityThatIsShort) {
  Testbed bed(2);
  NodeOptions unwilling = bed.options();
  unwilling.coordinated_communities = 0;
  bed.add(bed.site(Site::open), unwilling);
  const Community club = enter(bed, bed.add());
  bed.world.run_for(5min);
  EXPECT_EQ(club.coordinators().size(), 2U);
  const Member& volunteer = bed.add(Site::open);
  EXPECT_TRUE(bed.run_until([&] { return coordinators_of(club).contains(volunteer.id()); }, 50s));
}

TEST(Coordinators, AreRememberedAcrossARestart) {
  Testbed bed(8);
  const Scratch state;
  NodeOptions options = bed.options();
  options.state = state / "ann";
  Member& ann = bed.add(bed.site(Site::port_restricted), options);
  std::set<NodeId> before;
  {
    const Community club = enter(bed, ann);
    bed.world.run_for(1s);
    before = coordinators_of(club);
  }
  bed.kill(ann);
  // They have forgotten the community, and a new one would choose those that answer faster.
  for (const NodeId& id : before) bed.member(id).host.link().delay = 50ms;
  bed.world.run_for(5min);
  EXPECT_EQ(coordinators_of(enter(bed, bed.add(bed.site(Site::port_restricted), options))), before);
}

/// Each half is near other routers, so the two choose coordinators with none in common.
struct Halves {
  Halves() {
    for (std::size_t i = 0; i < 4; ++i) east.push_back(bed.router(2 * i).host);
    east.push_back(ann.host);
  }
  void split() {
    bed.world.set_filter([this](sim::Host from, sim::Host to) {
      return std::ranges::count(east, from) == std::ranges::count(east, to);
    });
  }

  Testbed bed{8};
  Member& ann = bed.add();
  Member& bob = bed.add();
  std::vector<sim::Host> east;
};

TEST(Coordinators, TwoWhoFoundOneCommunityAtOnceEndAsOne) {
  for (std::uint64_t seed = 1; seed <= 3; ++seed) {
    Testbed bed(12, seed);
    for (Member* router : bed.routers) router->host.link().jitter = 40ms;
    std::array<std::optional<Community>, 2> both;
    const std::array members = {&bed.add(), &bed.add()};
    for (std::size_t i = 0; i < 2; ++i)
      bed.start(keep(Community::join(members[i]->node, "club", club_secret), both[i]));
    bed.world.run_for(20s);
    EXPECT_EQ(ids_in(both[0].value()), std::set{members[1]->id()});
    EXPECT_EQ(coordinators_of(*both[0]), coordinators_of(both[1].value()));
  }
}

TEST(Coordinators, TwoHalvesEndAsOneAfterAPartition) {
  Halves halves;
  Testbed& bed = halves.bed;
  const Community at_ann = enter(bed, halves.ann);
  const Community at_bob = enter(bed, halves.bob);
  halves.split();
  bed.world.run_for(10min);
  ASSERT_TRUE(ids_in(at_ann).empty());
  EXPECT_EQ(at_ann.coordinators().size(), 3U);
  EXPECT_EQ(at_bob.coordinators().size(), 3U);
  bed.world.set_filter({});
  bed.world.run_for(90s);
  EXPECT_EQ(ids_in(at_ann), std::set{halves.bob.id()});
  EXPECT_EQ(coordinators_of(at_ann), coordinators_of(at_bob));
}

TEST(Coordinators, ListOnlyHoldersOfTheSecretAndOnlyUpToTheirLimits) {
  Testbed bed(1);
  NodeCore& router = bed.router(0).core();
  const Contact contact =
      make_contact(router.self.keys.public_key(), router.self.id, router.rpc().mux().local());
  const auto enrol = [&](int community, int ticket_of, int member) {
    const KeyPair signer(derive("community", {encode(community)}));
    const Self self(router.self.network, derive("member", {encode(member)}), 1);
    wire::Enrol request;
    request.set_community(field_of(signer.public_key()));
    request.set_roster(Roster::sign(1, {contact}, signer).encoded);
    request.set_ticket(
        Ticket::issue(KeyPair(derive("community", {encode(ticket_of)})), self).encode());
    return router.extension<Coordinator>()
        ->answer(Method::enrol, self.id, request.SerializeAsString())
        .error;
  };
  EXPECT_EQ(enrol(0, 1, 0), Error::refused);
  for (int member = 0; member < 256; ++member) ASSERT_FALSE(enrol(0, 0, member));
  EXPECT_EQ(enrol(0, 0, 256), Error::limit_reached);
  for (int community = 1; community < 64; ++community) ASSERT_FALSE(enrol(community, community, 0));
  EXPECT_EQ(enrol(64, 64, 0), Error::limit_reached);
  // Those that are refused leave books with no member, which give way.
  for (int community = 2000; community < 2010; ++community)
    ASSERT_EQ(enrol(community, community, 0), Error::limit_reached);
  for (int community = 64; community < 1024; ++community)
    ASSERT_FALSE(enrol(community, community, community));
  EXPECT_EQ(enrol(1024, 1024, 1024), Error::limit_reached);
  bed.world.run_for(Coordinator::ticket_life + 5s);
  EXPECT_EQ(router.extension<Coordinator>()->load(), 0U);

  // Full communities, of which each 64 have the same members.
  for (int ticket = 0; ticket < 32'768; ++ticket)
    ASSERT_FALSE(enrol(ticket / 256, ticket / 256, ticket % 256 + ticket / 256 / 64 * 256));
  EXPECT_EQ(enrol(128, 128, 512), Error::limit_reached);
}

TEST(Coordinators, OneThatPagesWithoutEndHoldsUpNoJoin) {
  Testbed bed(3);
  bed.router(0).core().rpc().serve(
      Method::enrol, Rpc::Effect::changes_state, [&](const Caller& caller, std::string_view) {
        wire::Enrolled answer;
        answer.set_more(true);
        answer.add_members("junk");
        bed.router(0).core().rpc().reply(caller, answer.SerializeAsString());
      });
  Member& ann = bed.add();
  bed.router(0).host.link().delay = 150ms;
  const Duration start = bed.world.now();
  const Community community = enter(bed, ann);
  EXPECT_LT(bed.world.now() - start, 10s);
}

TEST(Coordinators, AreRankedByResponseTimeOverRoom) {
  const auto rank = [](Duration time, std::size_t load) {
    return Volunteer{{}, time, load, 10}.rank();
  };
  EXPECT_DOUBLE_EQ(rank(50ms, 5).second, 1);
  EXPECT_LT(rank(80ms, 0), rank(50ms, 5));
  EXPECT_LT(rank(10ms, 5), rank(80ms, 0));
  EXPECT_LT(rank(80ms, 10), rank(10ms, 11));
}

TEST(Experiment, FortyCommunitiesKeepTheirMinimumAndShareFiveSupernodesEvenly) {
  for (const bench::CommunityStage& stage : bench::run_communities(40, 1)) {
    std::vector<std::size_t> loads = stage.loads;
    if (stage.name == "one stopped") loads.pop_back();
    EXPECT_EQ(stage.fewest, 3U) << stage.name;
    EXPECT_LE(stage.most, 4U) << stage.name;
    EXPECT_EQ(stage.whole.fraction(), 1) << stage.name;
    EXPECT_LE(std::ranges::max(loads) - std::ranges::min(loads), 3U) << stage.name;
  }
}

}  // namespace
}  // namespace warren::test
