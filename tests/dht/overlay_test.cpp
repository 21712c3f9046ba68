#include <warren/dht.pb.h>

#include "dht/src/routing/locator.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

Contact contact_of(const Member& router) {
  return make_contact(router.core().self.keys.public_key(), router.id(),
                      parse_endpoint(router.node.status().address));
}

Reply offer_to_cache(Testbed& bed, Member& from, Member& to, const wire::Locator& locator) {
  const Contact holder = contact_of(to);
  return bed.wait(from.core().rpc().call(
      {holder.key, {holder.v4}, Method::cache, locator.SerializeAsString()}));
}

TEST(Overlay, ThreeHundredNodesJoinAndEveryConnectSucceeds) {
  Testbed bed(2);
  Random random(Key{3});
  std::vector<Member*> nodes = bed.routers;
  std::vector<Job> joins;
  constexpr std::array nats = {Site::port_restricted, Site::symmetric, Site::masquerade,
                               Site::double_nat};
  while (nodes.size() < 300) {
    const bool unreachable = nodes.size() % 10 >= 7;
    sim::HostOptions site = bed.site(unreachable ? nats[random.below(nats.size())] : Site::open);
    site.link.delay = 5ms + random.below(70) * 1ms;
    nodes.push_back(&bed.add_unjoined(site, bed.options()));
    joins.push_back(bed.start(nodes.back()->node.join()));
    bed.world.run_for(100ms);
  }
  bed.world.run_for(30s);
  for (const Job& join : joins) ASSERT_TRUE(join.ended() && !join.error()) << join.message();
  EXPECT_EQ(
      std::ranges::count_if(nodes, [](Member* m) { return m->node.status().address.empty(); }), 90);

  for (Member* member : nodes) bed.serve_echo(*member);
  for (int i = 0; i < 500; ++i) {
    const std::size_t from = random.below(nodes.size());
    const std::size_t to = (from + 1 + random.below(nodes.size() - 1)) % nodes.size();
    ASSERT_EQ(bed.echo(*nodes[from], nodes[to]->id()), "hello") << i;
  }
}

TEST(Overlay, UnknownIdIsNotFoundWithinFiveSecondsEvenAmongDeadRouters) {
  Testbed bed(40);
  Member& alice = bed.add();
  for (std::size_t i = 10; i < 40; ++i) bed.kill(bed.router(i));
  const Duration start = bed.world.now();
  EXPECT_EQ(bed.finish(alice.node.connect(NodeId({0, 1}), "echo")).error(), Error::peer_not_found);
  EXPECT_LE(bed.world.now() - start, 5s);
}

TEST(Overlay, NodeThatOnlyClaimsToBeReachableEntersNoTable) {
  Testbed bed;
  Member& liar = bed.add(Site::port_restricted);
  liar.core().overlay_network().overlay.set_addresses({parse_endpoint("20.9.9.9:1")});
  bed.wait(liar.core().overlay_network().overlay.refresh(true));
  bed.world.run_for(5s);
  for (Member* router : bed.routers) {
    EXPECT_EQ(router->core().overlay_network().overlay.table().find(liar.id()), nullptr);
    EXPECT_EQ(router->node.status().contacts, 4);
  }
}

TEST(Overlay, ForgedCacheEntryIsRefused) {
  Testbed bed;
  Member& victim = bed.add();
  Member& forger = bed.router(1);
  Member& holder = bed.router(0);
  const Self& own = victim.core().self;
  const wire::Locator genuine = Locator::sign(own.keys, own.network, contact_of(bed.router(2)));

  wire::Locator moved = genuine;
  moved.set_home(contact_of(forger).encode());
  wire::Locator resigned = Locator::sign(forger.core().self.keys, own.network, contact_of(forger));
  resigned.set_key(genuine.key());
  EXPECT_EQ(offer_to_cache(bed, forger, holder, moved).error, Error::refused);
  EXPECT_EQ(offer_to_cache(bed, forger, holder, resigned).error, Error::refused);
  EXPECT_EQ(holder.core().overlay_network().overlay.index().cache_size(), 0);
  EXPECT_TRUE(offer_to_cache(bed, forger, holder, genuine));
  EXPECT_EQ(holder.core().overlay_network().overlay.index().cache_size(), 1);
}

TEST(Overlay, CallerFollowsACacheEntryOnlyIfItsSignatureHolds) {
  for (const bool forged : {false, true}) {
    Testbed bed;
    // In no table, so only the entry can lead to it.
    NodeOptions apart = bed.options();
    apart.bootstrap.clear();
    Member& hidden_home = bed.add({}, apart);
    apart.bootstrap = {hidden_home.node.status().address};
    Member& bob = bed.add(bed.site(Site::port_restricted), apart);
    bed.serve_echo(bob);
    const Self& signer = (forged ? bed.router(0) : bob).core().self;
    wire::Locator entry = Locator::sign(signer.keys, signer.network, contact_of(hidden_home));
    entry.set_key(field_of(bob.core().self.keys.public_key()));
    for (Member* router : bed.routers)
      router->core().overlay_network().overlay.index().cache(bob.id(), entry.SerializeAsString(),
                                                             bed.fabric().now());

    const std::error_code expected = forged ? Error::peer_not_found : std::error_code();
    EXPECT_EQ(bed.finish(bed.add().node.connect(bob.id(), "echo")).error(), expected);
  }
}

TEST(Overlay, PrivateAddressesOfferedByAPublicRouterGetNoPacket) {
  Testbed bed;
  Member& liar = bed.router(0);
  Endpoint inside{{}, 80};
  liar.core().rpc().serve(Method::find, Rpc::Effect::none,
                          [&](const Caller& caller, std::string_view) {
                            wire::Found found;
                            for (std::size_t i = 1; i < 5; ++i)
                              make_contact(contact_of(bed.router(i)).key, {}, inside)
                                  .append_to(*found.mutable_contacts());
                            liar.core().rpc().reply(caller, found.SerializeAsString());
                          });
  NodeOptions options = bed.options();
  options.lan_discovery = false;
  Member& alice = bed.add_unjoined(bed.site(Site::port_restricted), options);
  sim::HostOptions printer_site;
  printer_site.behind = alice.nat;
  const sim::Host printer = bed.world.add_host(printer_site);
  inside.address = SimAccess::host(printer).v4;
  bed.wait(alice.node.join());
  bed.finish(alice.node.connect(NodeId({0, 1}), "echo"));
  EXPECT_EQ(printer.traffic().packets_received, 0);
}

TEST(Overlay, RememberedPeersServeWhenTheBootstrapIsGone) {
  Testbed bed;
  const Scratch scratch;
  NodeOptions options = bed.options();
  options.state = scratch / "state";
  Member& first_run = bed.add(bed.site(Site::port_restricted), options);
  bed.wait(first_run.node.close());
  bed.kill(bed.router(0));
  bed.kill(bed.router(1));
  Member& second_run = bed.add(bed.site(Site::port_restricted), options);
  EXPECT_EQ(second_run.id(), first_run.id());
  EXPECT_EQ(second_run.node.status().homes.size(), 3);
}

TEST(Overlay, EachFaultOfABootstrapIsNamed) {
  Testbed bed(2);
  const auto trouble = [&](const std::string& address, int difficulty = 2) {
    NodeOptions options = bed.options();
    options.bootstrap = {address};
    options.network.difficulty = difficulty;
    const Job join = bed.finish(bed.add_unjoined({}, options).node.join());
    EXPECT_EQ(join.error(), Error::bootstrap_failed);
    return join.message();
  };
  const std::string live = bed.router(0).node.status().address;
  EXPECT_NE(trouble("20.9.9.9:4870").find("20.9.9.9:4870 does not answer"), std::string::npos);
  EXPECT_NE(trouble("nowhere.invalid:4870").find("does not resolve"), std::string::npos);
  EXPECT_NE(trouble(bed.router(1).id().to_string() + "@" + live).find("has the ID"),
            std::string::npos);
  EXPECT_NE(
      trouble(live, leading_zero_bits(bed.router(0).id()) + 1).find("too little proof of work"),
      std::string::npos);
}

TEST(Overlay, NodeJoinsOnceItsBootstrapComesUp) {
  Testbed bed(1);
  bed.router(0).host.link().down = true;
  Member& alice = bed.add_unjoined(bed.site(Site::port_restricted), bed.options());
  EXPECT_EQ(bed.finish(alice.node.join()).error(), Error::bootstrap_failed);
  bed.router(0).host.link().down = false;
  EXPECT_TRUE(bed.run_until([&] { return alice.node.status().joined; }, 30s));
}

}  // namespace
}  // namespace warren::test
