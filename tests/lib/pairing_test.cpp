#include <warren/pairing.hpp>

#include "lib/services/pairing/handshake.hpp"
#include "support/mainline.hpp"

namespace warren::test {
namespace {

TEST(PairingCode, IsReadInAnyCaseWithAnySeparatorsAndLookAlikes) {
  const std::string code = PairingCode{{0, 1, 1, 10, 20, 31, 5, 6}, {7, 8, 9, 27}}.to_string();
  ASSERT_EQ(code.substr(0, 14), "011AM-Z5678-9V");
  const std::string check = code.substr(14);
  for (const char* typed : {"011amz56789v", " oIl am\tz56 78-9v", "O11AM\u2013Z5678\u00a09V"})
    EXPECT_EQ(PairingCode::parse(typed + check).to_string(), code) << typed;
  for (const std::string& wrong : {code + "0", code.substr(1), "U" + code.substr(1), std::string()})
    EXPECT_EQ(error_from([&] { PairingCode::parse(wrong); }), Error::invalid_code) << wrong;
}

TEST(PairingCode, CheckCatchesEveryOneOrTwoWrongCharacters) {
  Random random(Key{});
  std::string code = PairingCode::generate(random).to_string();
  std::erase(code, '-');
  const std::string_view digits = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
  std::set<std::string> accepted;
  for (std::size_t first = 0; first < code.size(); ++first) {
    for (std::size_t second = 0; second < first; ++second) {
      for (std::size_t both = 0; both < digits.size() * digits.size(); ++both) {
        std::string typed = code;
        typed[first] = digits[both / digits.size()];
        typed[second] = digits[both % digits.size()];
        if (!error_from([&] { PairingCode::parse(typed); })) accepted.insert(typed);
      }
    }
  }
  EXPECT_EQ(accepted, std::set{code});
}

enum class Venue : std::uint8_t { lan, overlay, mainline };

class Pairing : public testing::TestWithParam<Venue> {
 protected:
  Member& person() {
    NodeOptions options = GetParam() == Venue::overlay ? bed.options() : dht.options();
    options.light = true;
    sim::HostOptions where = bed.site(Site::port_restricted);
    if (GetParam() == Venue::lan) {
      where.behind = lan;
      for (SimMainline::Node& node : dht.nodes) node.conduct = SimMainline::Conduct::silent;
    }
    return bed.add_unjoined(where, options);
  }

  /// Goes on after the warnings.
  static Task<Stream> accept(pairing::Invitation& waiting) {
    for (;;) {
      try {
        co_return co_await waiting.accept();
      } catch (const std::system_error& error) {
        if (error.code() != Error::bootstrap_failed) throw;
      }
    }
  }

  Testbed bed{GetParam() == Venue::overlay ? 5U : 0U};
  SimMainline dht{bed, 40, {{SimMainline::Conduct::silent, 20}}};
  sim::Nat lan = bed.world.add_nat();
  Member& ann = person();
  Member& bob = person();
};

TEST_P(Pairing, GivesBothEndsAStreamToTheProvenPeerOnce) {
  pairing::Invitation invitation = bed.wait(pairing::invite(ann.node));
  const Duration start = bed.world.now();
  Stream to_ann = bed.wait(pairing::redeem(bob.node, invitation.code()));
  EXPECT_LT(bed.world.now() - start, GetParam() == Venue::lan ? 1s : 8s);
  Stream to_bob = bed.wait(accept(invitation));
  EXPECT_EQ(to_ann.peer(), ann.id());
  EXPECT_EQ(to_bob.peer(), bob.id());
  bed.world.run_for(CodeHandshake::time_limit * 2);
  bed.write(to_bob, "hello");
  EXPECT_EQ(bed.read(to_ann, 5), "hello");

  EXPECT_EQ(bed.finish(pairing::redeem(person().node, invitation.code())).error(),
            GetParam() == Venue::lan ? Error::bootstrap_failed : Error::code_not_found);
  EXPECT_EQ(bed.finish(invitation.accept()).error(), Error::code_not_found);
}

TEST_P(Pairing, WrongSecretSpendsTheCodeAndBothAreTold) {
  pairing::Invitation invitation = bed.wait(pairing::invite(ann.node));
  PairingCode guess = PairingCode::parse(invitation.code());
  guess.secret[3] ^= 1;
  EXPECT_EQ(bed.finish(pairing::redeem(bob.node, guess.to_string())).error(),
            Error::authentication_failed);
  const Job told = bed.finish(accept(invitation));
  EXPECT_EQ(told.error(), Error::authentication_failed);
  EXPECT_NE(told.message().find(bob.id().to_string()), std::string::npos);
  EXPECT_NE(bed.finish(pairing::redeem(bob.node, invitation.code())).error(), std::error_code());
}

TEST_P(Pairing, OfTwoRedeemersAtOnceOneWins) {
  pairing::Invitation invitation = bed.wait(pairing::invite(ann.node));
  const std::array jobs{bed.start(pairing::redeem(bob.node, invitation.code())),
                        bed.start(pairing::redeem(person().node, invitation.code()))};
  ASSERT_TRUE(bed.run_until([&] { return std::ranges::all_of(jobs, &Job::ended); }, 1min));
  EXPECT_EQ((std::set{jobs[0].error(), jobs[1].error()}),
            (std::set<std::error_code>{{}, Error::code_not_found}));
}

TEST_P(Pairing, CodeWorksUntilItExpires) {
  pairing::Invitation used = bed.wait(pairing::invite(ann.node, 30min));
  pairing::Invitation unused = bed.wait(pairing::invite(ann.node, 29min));
  bed.world.run_for(29min + 5s);
  EXPECT_EQ(bed.finish(accept(unused)).error(), asio::error::timed_out);
  EXPECT_EQ(bed.wait(pairing::redeem(bob.node, used.code())).peer(), ann.id());
  const Job late = bed.finish(pairing::redeem(bob.node, unused.code()));
  EXPECT_NE(late.error(), std::error_code());
  EXPECT_EQ(late.message().find("expired") != std::string::npos, GetParam() != Venue::lan)
      << late.message();
}

TEST_P(Pairing, WrongClocksStillMeet) {
  const std::chrono::seconds right(1'800'000'000);
  const std::chrono::seconds year = 365 * 24h;
  for (const auto& [anns, bobs] :
       {std::pair(right, right + year), std::pair(0s, right), std::pair(right, 0s)}) {
    Member& maker = person();
    Member& redeemer = person();
    maker.host.set_wall_clock(anns);
    redeemer.host.set_wall_clock(bobs);
    pairing::Invitation invitation = bed.wait(pairing::invite(maker.node));
    EXPECT_EQ(bed.wait(pairing::redeem(redeemer.node, invitation.code())).peer(), maker.id());
  }
}

TEST_P(Pairing, EndsWithItsNodeOrItsHandle) {
  pairing::Invitation invitation = bed.wait(pairing::invite(ann.node));
  const Job dropped = bed.start(accept(invitation));
  bed.world.run_for(1s);
  invitation = bed.wait(pairing::invite(ann.node));
  const Job closed = bed.start(accept(invitation));
  const Job redeeming = bed.start(pairing::redeem(bob.node, PairingCode().to_string()));
  bed.world.run_for(500ms);
  for (Member* one : {&ann, &bob}) {
    bed.wait(one->node.close());
    EXPECT_EQ(one->core().runtime->timers().next(), never);
  }
  bed.world.run_for(0s);
  for (const Job& job : {dropped, closed, redeeming})
    EXPECT_EQ(job.error(), asio::error::operation_aborted);
}

std::string name_of_venue(const testing::TestParamInfo<Venue>& test) {
  return test.param == Venue::lan ? "Lan" : test.param == Venue::overlay ? "Overlay" : "Mainline";
}

INSTANTIATE_TEST_SUITE_P(Over, Pairing,
                         testing::Values(Venue::lan, Venue::overlay, Venue::mainline),
                         name_of_venue);

TEST(PairingFault, NoPathIsToldToBothAndTheCodeWorksOnceARouterRuns) {
  Testbed bed(0);
  SimMainline dht(bed, 30);
  Member& ann = bed.add_unjoined(bed.site(Site::symmetric), dht.options());
  Member& bob = bed.add_unjoined(bed.site(Site::symmetric), dht.options());
  pairing::Invitation invitation = bed.wait(pairing::invite(ann.node));
  const Duration start = bed.world.now();
  EXPECT_EQ(bed.finish(pairing::redeem(bob.node, invitation.code())).error(),
            Error::no_direct_path);
  EXPECT_EQ(bed.finish(invitation.accept()).error(), Error::no_direct_path);
  EXPECT_LT(bed.world.now() - start, 30s);
  bed.add({}, dht.options());
  Member& again = bed.add_unjoined(bed.site(Site::symmetric), dht.options());
  EXPECT_EQ(bed.wait(pairing::redeem(again.node, invitation.code())).path().kind,
            Path::Kind::relayed);
}

TEST(PairingFault, CodeOutlastsAShortOutageWhileItIsPublished) {
  Testbed bed(0);
  SimMainline dht(bed, 30);
  const auto person = [&]() -> Member& {
    return bed.add_unjoined(bed.site(Site::port_restricted), dht.options());
  };
  for (Duration start{}; start < 1s; start += 200ms) {
    Member& maker = person();
    pairing::Invitation invitation = bed.wait(pairing::invite(maker.node));
    const Job redeeming = bed.start(pairing::redeem(person().node, invitation.code()));
    bed.world.run_for(start);
    maker.host.link().down = true;
    bed.world.run_for(6s);
    maker.host.link().down = false;
    ASSERT_TRUE(bed.run_until([&] { return redeeming.ended(); }, 1min));
    EXPECT_EQ(redeeming.error(), std::error_code()) << start / 1ms << redeeming.message();
  }
}

TEST(PairingFault, RouterThatPosesAsTheMakerGetsNoAttempt) {
  Testbed bed;
  Member& ann = bed.add();
  Member& bob = bed.add();
  pairing::Invitation invitation = bed.wait(pairing::invite(ann.node));
  bed.world.run_for(2s);
  // It sees the place of the announcement, and here it even knows the name of the service.
  const PairingCode code = PairingCode::parse(invitation.code());
  const Rendezvous timeless = bed.wait(Rendezvous::stretch(ann.core(), code, 0));
  const Rendezvous now =
      bed.wait(Rendezvous::stretch(ann.core(), code, code_period(1'800'000'000)));
  const Self& impostor = bed.router(0).core().self;
  Listener listener = bed.router(0).node.listen(timeless.service(impostor.id));
  for (Member* router : bed.routers) {
    StorageService& storage = *router->core().overlay_network().storage;
    for (const Item& real : bed.stored_items(ItemKind::announcement))
      storage.record_store().erase({real.place(), real.slot()});
    storage.keep(Item::sign(ItemKind::announcement, now.subject(), last_topic_level, {},
                            impostor.keys, impostor.network),
                 1min, impostor.id);
  }
  const Job redeeming = bed.start(pairing::redeem(bob.node, invitation.code()));
  Stream stream = bed.wait(listener.accept());
  const std::string first = bed.read(stream, 48);
  bed.write(stream, first.substr(16) + std::string(32, 'p'));
  EXPECT_EQ(bed.wait(read_to_end(stream)), "");
  ASSERT_TRUE(bed.run_until([&] { return redeeming.ended(); }, 1min));
  EXPECT_EQ(redeeming.error(), Error::code_not_found);

  // Callers that hang up or say nothing do not spend the code either.
  stream = bed.wait(bob.node.connect(ann.id(), timeless.service(ann.id())));
  bed.write(stream, first);
  bed.world.run_for(5min);
  EXPECT_EQ(bed.wait(pairing::redeem(bob.node, invitation.code())).peer(), ann.id());
}

Task<> pose_as_maker(Member& impostor, PairingCode guess, Rendezvous timeless, int& guesses) {
  Listener listener = impostor.node.listen(timeless.service(impostor.id()));
  Stream stream = co_await listener.accept();
  CodeHandshake handshake(impostor.core(), guess, timeless, std::move(stream));
  co_await handshake.hear_attempt();
  ++guesses;
}

TEST(PairingFault, MakersThatKnowTheSlotAndBreakOffShareOneGuess) {
  Testbed bed;
  Member& bob = bed.add();
  const PairingCode code{{0, 1, 1, 10, 20, 31, 5, 6}, {7, 8, 9, 27}};
  const PairingCode guess{code.slot, {1, 2, 3, 4}};
  const Rendezvous timeless = bed.wait(Rendezvous::stretch(bob.core(), code, 0));
  const Rendezvous now =
      bed.wait(Rendezvous::stretch(bob.core(), code, code_period(1'800'000'000)));
  int guesses = 0;
  for (Member* impostor : bed.routers) {
    const Self& self = impostor->core().self;
    for (Member* router : bed.routers) {
      router->core().overlay_network().storage->keep(
          Item::sign(ItemKind::announcement, now.subject(), last_topic_level, {}, self.keys,
                     self.network),
          1min, self.id);
    }
    bed.start(pose_as_maker(*impostor, guess, timeless, guesses));
  }
  EXPECT_EQ(bed.finish(pairing::redeem(bob.node, code.to_string())).error(), Error::code_not_found);
  EXPECT_EQ(guesses, 1);
}

TEST(PairingFault, BadInputIsRefusedBeforeAnythingIsSent) {
  Testbed bed;
  Member& ann = bed.add_unjoined({}, bed.options());
  EXPECT_EQ(bed.finish(pairing::redeem(ann.node, "00000-00000-0001")).error(), Error::invalid_code);
  EXPECT_EQ(bed.finish(pairing::invite(ann.node, 0s)).error(), asio::error::invalid_argument);
  EXPECT_EQ(bed.finish(pairing::Invitation().accept()).error(), asio::error::operation_aborted);
  EXPECT_EQ(ann.host.traffic().packets_sent, 0U);
  NodeOptions among_friends = bed.options();
  among_friends.friends_only = true;
  EXPECT_EQ(bed.finish(pairing::invite(bed.add_unjoined({}, among_friends).node)).error(),
            asio::error::operation_not_supported);
}

}  // namespace
}  // namespace warren::test
