// The experiment of Lupu's report on multiple supernodes for n2n.
#include <warren/community.hpp>

#include "lib/services/community/coordinator.hpp"
#include "lib/src/core/node_core.hpp"
#include "nat/src/network/overlay_network.hpp"
#include "sim/experiments.hpp"

namespace warren::bench {
namespace {

constexpr std::size_t supernode_count = 5;
constexpr std::size_t supernode_soft_limit = 3;
constexpr std::size_t edges_per_community = 2;

Task<> join_community(Node& node, std::string name, std::deque<Community>& joined) {
  joined.push_back(co_await Community::join(node, name, std::string(64, 'a')));
}

}  // namespace

std::vector<CommunityStage> run_communities(std::size_t communities, std::uint64_t seed) {
  sim::World world(seed);
  detail::Random random(detail::derive("communities", {detail::encode(seed)}));
  const auto make_host = [&](Site site) {
    sim::HostOptions where = make_site(world, site);
    where.link.delay = 5ms + Duration(random.below(Duration(70ms).count()));
    return world.add_host(where);
  };
  NodeOptions options;
  options.network.difficulty = 1;
  options.coordinated_communities = supernode_soft_limit;
  options.listen = "[::]:4870";

  std::vector<sim::Host> hosts;
  std::vector<std::optional<Node>> supernodes;
  std::vector<NodeOptions> settings;
  for (std::size_t i = 0; i < supernode_count; ++i) {
    settings.push_back(options);
    const detail::NetworkKey network(options.network);
    settings[i].identity.emplace(options.network,
                                 find_seed(network, random.array<detail::Key>(), 1));
    hosts.push_back(make_host(Site::open));
    world.run(supernodes.emplace_back(hosts[i].make_node(settings[i]))->join());
    options.bootstrap.push_back(supernodes[i]->status().address);
  }
  world.run_for(10s);
  std::deque<Node> edges;
  std::deque<Community> joined;
  for (std::size_t i = 0; i < communities * edges_per_community; ++i) {
    edges.push_back(make_host(Site::port_restricted).make_node(options));
    world.run(join_community(edges.back(), std::to_string(i / edges_per_community), joined));
  }

  std::vector<CommunityStage> stages;
  const auto record = [&](const std::string& name) {
    world.run_for(2min);
    CommunityStage stage{name, {}, SIZE_MAX};
    for (const std::optional<Node>& node : supernodes)
      stage.loads.push_back(
          node ? detail::NodeAccess::core(*node)->extension<detail::Coordinator>()->load() : 0);
    for (const Community& community : joined) {
      stage.fewest = std::min(stage.fewest, community.coordinators().size());
      stage.most = std::max(stage.most, community.coordinators().size());
      stage.whole.add(community.members().size() == edges_per_community - 1);
    }
    stages.push_back(std::move(stage));
  };
  record("founded");
  hosts.back().link().down = true;
  supernodes.back().reset();
  record("one stopped");
  hosts.back().link().down = false;
  world.run(supernodes.back().emplace(hosts.back().make_node(settings.back())).join());
  record("started again");

  joined.clear();
  edges.clear();
  supernodes.clear();
  world.run_for(0s);
  return stages;
}

}  // namespace warren::bench
