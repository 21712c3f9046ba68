#include <ranges>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

std::set<NodeId> closest_routers(const std::vector<Member*>& routers, const NodeId& id) {
  std::vector<NodeId> ids;
  ids.reserve(routers.size());
  for (const Member* router : routers) ids.push_back(router->id());
  std::ranges::sort(ids, {}, [&](const NodeId& other) { return distance(id, other); });
  return {ids.begin(), ids.begin() + 3};
}

std::set<NodeId> close_homes(const Member& member) {
  const std::vector<NodeId> homes = member.node.status().homes;
  return {homes.begin(), homes.begin() + std::min<std::ptrdiff_t>(3, std::ssize(homes))};
}

std::size_t registrations(const Testbed& bed, const NodeId& id) {
  std::size_t count = 0;
  for (const Member* router : bed.routers)
    count += router->core().overlay_network().overlay.index().instances(id).size();
  return count;
}

void expect_distant_homes(Testbed& bed, Member& alice) {
  const Overlay& overlay = alice.core().overlay_network().overlay;
  for (std::size_t slot = 0; slot < 2; ++slot) {
    const std::set<NodeId> near = closest_routers(
        bed.routers, place_of(overlay.self().network, alice.id(), slot, overlay.clock_seconds()));
    EXPECT_TRUE(std::ranges::any_of(alice.node.status().homes, [&](const NodeId& home) {
      return near.contains(home);
    })) << slot;
  }
}

TEST(Homes, DistantOnesKeepUpWithGrowth) {
  Testbed bed(12);
  Member& alice = bed.add();
  bed.world.run_for(1min);
  while (bed.routers.size() < 150) bed.routers.push_back(&bed.add(Site::open));
  bed.world.run_for(5min);
  expect_distant_homes(bed, alice);
}

TEST(Homes, EveryNodeTakesDistantOnesHoweverFewRoutersItsJoiningCalled) {
  Testbed bed(100);
  for (int i = 0; i < 40; ++i) {
    Member& alice = bed.add();
    bed.world.run_for(5s);
    expect_distant_homes(bed, alice);
  }
}

TEST(Homes, MoveAsCloserRoutersAppear) {
  Testbed bed(1);
  Member& alice = bed.add();
  EXPECT_EQ(alice.node.status().homes.size(), 1);
  while (bed.routers.size() < 40) bed.routers.push_back(&bed.add(Site::open));
  bed.world.run_for(1min);
  EXPECT_EQ(close_homes(alice), closest_routers(bed.routers, alice.id()));
  EXPECT_EQ(registrations(bed, alice.id()), alice.node.status().homes.size())
      << "it left the old ones";
}

TEST(Homes, DeadOnesAreReplaced) {
  Testbed bed(8);
  Member& alice = bed.add();
  for (const NodeId& home : alice.node.status().homes) {
    bed.kill(bed.member(home));
    std::erase(bed.routers, &bed.member(home));
  }
  bed.world.run_for(35s);
  EXPECT_EQ(close_homes(alice), closest_routers(bed.routers, alice.id()));
}

TEST(Homes, ForgetAClientAtOnceIfItClosesAndSoonIfItDies) {
  Testbed bed;
  Member& polite = bed.add();
  Member& killed = bed.add();
  bed.wait(polite.node.close());
  bed.kill(killed);
  bed.world.run_for(1s);
  EXPECT_EQ(registrations(bed, polite.id()), 0);
  EXPECT_EQ(registrations(bed, killed.id()), 3);
  bed.world.run_for(90s);
  EXPECT_EQ(registrations(bed, killed.id()), 0);
}

TEST(Homes, IdleHourIsCheapAndCheaperWhereMappingsLast) {
  Testbed bed(100);
  const auto behind = [&](Duration timeout) -> Member& {
    sim::NatOptions nat;
    nat.timeout = timeout;
    nat.max_flows = 1024;
    sim::HostOptions site;
    site.behind = bed.world.add_nat(nat);
    return bed.add(site, bed.options());
  };
  const auto bytes = [](const Member& member) {
    return member.host.traffic().bytes_sent + member.host.traffic().bytes_received;
  };
  const std::array idlers = {&behind(30s), &behind(3min), &behind(20s)};
  // What one node spends depends on its homes, so each figure is the median of five.
  std::array<std::vector<Member*>, 2> groups = {{{idlers[0]}, {idlers[1]}}};
  std::map<const Member*, std::uint64_t> used;
  for (int i = 0; i < 4; ++i) {
    groups[0].push_back(&behind(30s));
    groups[1].push_back(&behind(3min));
  }
  for (const Member* one : groups | std::views::join) used[one] = bytes(*one);
  bed.world.run_for(1h);
  for (auto& [one, count] : used) count = bytes(*one) - count;
  for (auto& group : groups) std::ranges::sort(group, {}, [&](Member* one) { return used[one]; });
  const std::array spent = {used[groups[0][2]], used[groups[1][2]]};
  RecordProperty("bytes_at_30s", std::to_string(spent[0]));
  RecordProperty("bytes_at_3min", std::to_string(spent[1]));
  EXPECT_LT(spent[0], 200'000);
  // The checks for an eclipse cost the same behind each NAT.
  EXPECT_LT(spent[1], spent[0] * 4 / 5);
  EXPECT_LT(idlers[0]->nat.value().peak_flows(), 100);
  for (int moment = 0; moment < 6; ++moment) {
    Member& caller = bed.add();
    for (Member* idler : idlers) EXPECT_FALSE(bed.finish(caller.node.ping(idler->id())).error());
    bed.wait(caller.node.close());
    bed.world.run_for(2min + 7s);
  }
}

TEST(Homes, NodeThatWakesOnAnotherNetworkCanBeDialledWithinFiveSeconds) {
  Testbed bed(30);
  Member& laptop = bed.add();
  bed.serve_echo(laptop);
  laptop.host.suspend(1h);
  bed.world.run_for(1h);
  Member& caller = bed.add();
  laptop.host.move(bed.site(Site::symmetric).behind);
  bed.world.run_for(3s);
  const Duration start = bed.world.now();
  EXPECT_EQ(bed.echo(caller, laptop.id()), "hello");
  EXPECT_LT(bed.world.now() - start, 2s);
}

TEST(Homes, RestartedNodeCanBeDialledWithinThreeSecondsByOldAndNewCallers) {
  for (const Site kind : {Site::port_restricted, Site::open}) {
    Testbed bed;
    const sim::HostOptions site = bed.site(kind);
    NodeOptions options = bed.options();
    options.identity = Identity(options.network, find_seed(NetworkKey(options.network), Key{5}, 1));
    Member& old_caller = bed.add();
    Member& new_caller = bed.add();
    Member& first = bed.add(site, options);
    bed.serve_echo(first);
    EXPECT_EQ(bed.echo(old_caller, first.id()), "hello");
    bed.world.run_for(2s);
    bed.kill(first);
    first.node = first.host.make_node(options);
    bed.serve_echo(first);
    bed.wait(first.node.join());
    const Duration start = bed.world.now();
    EXPECT_EQ(bed.echo(old_caller, first.id()), "hello");
    EXPECT_EQ(bed.echo(new_caller, first.id()), "hello");
    EXPECT_LT(bed.world.now() - start, 3s);
  }
}

TEST(Homes, ThousandReconnectsLeakNoSlot) {
  Testbed bed(3);
  Member& server = bed.add(Site::symmetric);
  bed.serve_echo(server);
  NodeOptions options = bed.options();
  options.identity = Identity(options.network, find_seed(NetworkKey(options.network), Key{5}, 1));
  options.strategy = ChannelStrategy::relay_only();
  Member& client = bed.add(bed.site(Site::symmetric), options);
  for (int i = 0; i < 1000; ++i) {
    ASSERT_EQ(bed.echo(client, server.id()), "hello") << i;
    bed.kill(client);
    ASSERT_LE(registrations(bed, client.id()), 3 * HomeIndex::max_instances);
    client.node = client.host.make_node(options);
  }
  bed.world.run_for(2min);
  EXPECT_EQ(registrations(bed, client.id()), 0);
  EXPECT_EQ(server.node.status().sessions, 0);
  for (const Member* router : bed.routers) EXPECT_EQ(router->node.status().circuits, 0);
}

TEST(Homes, OneThatSeesMovesEverywhereDisturbsNoSession) {
  Testbed bed;
  Member& alice = bed.add();
  int changes = 0;
  alice.core().overlay_network().membership.on_network_change = [&changes] { ++changes; };
  NodeCore& liar = bed.member(alice.node.status().homes[0]).core();
  std::uint16_t lies = 0;
  liar.rpc().serve(Method::attach, Rpc::Effect::none, [&](const Caller& caller, std::string_view) {
    Envelope answer{.type = Envelope::Type::reply,
                    .method = caller.method,
                    .router = true,
                    .call = caller.call};
    answer.observed = {caller.route.remote.address, ++lies};
    Bytes packet(answer.datagram_size());
    answer.seal(packet, liar.self.keys.public_key(), liar.rpc().pair_key(caller.key).value(),
                liar.runtime->random());
    liar.rpc().mux().send(caller.route, packet);
  });
  liar.overlay_network().overlay.index().detach(alice.id(), alice.core().self.instance);
  bed.world.run_for(5min);
  EXPECT_GT(lies, 5);
  EXPECT_EQ(changes, 0);
}

TEST(Homes, WrongClocksChangeNothing) {
  // An eighth of the votes confirms a clock, so one router with the same error must be less.
  Testbed bed(20);
  const std::chrono::seconds right = bed.router(0).core().runtime->wall_clock();
  const std::array readings = {right + 7min, right - 24h, 0s};
  for (std::size_t i = 0; i < 3; ++i) bed.router(i).host.set_wall_clock(readings[i]);
  std::vector<Member*> members;
  for (const std::chrono::seconds reading : readings) {
    members.push_back(&bed.add_unjoined(bed.site(Site::port_restricted), bed.options()));
    members.back()->host.set_wall_clock(reading);
    bed.serve_echo(*members.back());
    bed.wait(members.back()->node.join());
  }
  bed.world.run_for(10min);
  for (std::size_t i = 0; i < 3; ++i) {
    EXPECT_EQ(bed.echo(*members[i], members[(i + 1) % 3]->id()), "hello");
    const std::int64_t agreed = members[i]->core().overlay_network().overlay.clock_seconds() -
                                bed.router(5).core().overlay_network().overlay.clock_seconds();
    EXPECT_LE(std::abs(agreed), 600) << "so that its distant homes are where others look";
  }
}

}  // namespace
}  // namespace warren::test
