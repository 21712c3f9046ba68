#include "lib/src/node/assembly.hpp"

#include <asio/error.hpp>

#include "lib/friends/friend_network.hpp"
#include "lib/services/community/coordinator.hpp"
#include "lib/src/node/eclipse_defence.hpp"
#include "lib/src/state/known_peer_store.hpp"
#include "lib/src/state/mainline_store.hpp"
#include "lib/src/state/peer_store.hpp"
#include "lib/src/state/record_database.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren::detail {
namespace {

void require(bool holds, const char* rule) {
  if (!holds) throw std::system_error(make_error_code(asio::error::invalid_argument), rule);
}

void check_options(const NodeOptions& options) {
  require(options.network.difficulty >= 0 && options.network.difficulty <= 32,
          "the difficulty must be 0 to 32 bits");
  require(options.homes >= 1 && options.homes <= Homes::max_close, "homes must be 1 to 8");
  require(options.distant_homes <= place_slots, "distant_homes must be 0 to 3");
  require(options.routing_breadth >= bucket_size && options.routing_breadth <= 2000,
          "routing_breadth must be 20 to 2,000");
  require(options.outage_timeout >= 3s && options.outage_timeout <= 24h,
          "outage_timeout must be 3 s to 24 h");
}

std::vector<BootstrapAddress> parse_bootstrap(const NodeOptions& options) {
  std::vector<BootstrapAddress> addresses;
  for (const std::string& text : options.bootstrap) {
    if (!is_public_bootstrap(text)) addresses.push_back(BootstrapAddress::parse(text));
  }
  return addresses;
}

std::vector<HostAndPort> parse_mainline(const NodeOptions& options) {
  require(options.mainline.size() <= MainlineClient::max_entry_points,
          "there are 32 Mainline entry points at most");
  std::vector<HostAndPort> entry_points;
  entry_points.reserve(options.mainline.size());
  for (const std::string& text : options.mainline)
    entry_points.push_back(BootstrapAddress::parse(text).where);
  return entry_points;
}

std::optional<HostAndPort> parse_public_address(const NodeOptions& options) {
  if (options.public_address.empty()) return std::nullopt;
  const BootstrapAddress address = BootstrapAddress::parse(options.public_address);
  const std::optional<Address> numeric = Address::parse(address.where.host);
  if (address.id || (numeric && numeric->scope() == Scope::invalid)) {
    throw std::system_error(Error::invalid_address,
                            "the public address must be a HOST:PORT that others can send to");
  }
  // The one setting serves all commands of a host, and a light node takes no callers.
  return options.light ? std::nullopt : std::optional(address.where);
}

std::shared_ptr<NodeCore> make_overlay_core(std::shared_ptr<Runtime> runtime,
                                            const NodeOptions& options) {
  const OverlayNetwork::Settings settings{
      .bootstrap = parse_bootstrap(options),
      .is_public = std::ranges::any_of(options.bootstrap, is_public_bootstrap),
      .mainline = parse_mainline(options),
      .light = options.light,
      .port_mapping = options.port_mapping,
      .public_address = parse_public_address(options),
      .fixed_port = parse_endpoint(options.listen).port != 0,
      .lan_discovery = options.lan_discovery,
      .homes = options.homes,
      .distant_homes = options.distant_homes,
      .routing_breadth = options.routing_breadth,
      .max_relay_circuits = options.max_relay_circuits,
      .max_relay_rate = options.max_relay_rate,
      .storage = {options.max_stored_records, options.max_stored_mail}};
  return NodeCore::make(std::move(runtime), options, [&](TaskContext& context, Rpc& rpc) {
    return std::make_unique<OverlayNetwork>(context, rpc, settings);
  });
}

std::shared_ptr<NodeCore> make_friends_core(std::shared_ptr<Runtime> runtime,
                                            const NodeOptions& options) {
  // It accepts no TCP, and shows its address to no peer.
  NodeOptions restricted = options;
  restricted.light = true;
  restricted.strategy = ChannelStrategy::relay_only();
  return NodeCore::make(std::move(runtime), restricted, [&](TaskContext& context, Rpc& rpc) {
    return std::make_unique<FriendNetwork>(context, rpc, options);
  });
}

void extend_overlay_node(NodeCore& core, const NodeOptions& options) {
  OverlayNetwork& network = core.overlay_network();
  auto& peers = core.extend<PeerStore>(network.overlay, options.state, network.mainline != nullptr);
  network.bootstrap.remember(peers.load());
  if (!options.state.empty()) core.extend<KnownPeerStore>(network, options.state);
  if (network.mainline && !options.state.empty())
    core.extend<MainlineStore>(network.mainline->client, options.state, core.self.network);
  if (network.storage) {
    core.extend<RecordDatabase>(network.overlay, *network.storage, options.state).start();
    if (options.coordinated_communities > 0)
      core.extend<Coordinator>(core.rpc(), options.coordinated_communities);
  }
  core.extend<EclipseDefence>(network, core.signaling(), options.light);
  peers.start();
}

}  // namespace

std::shared_ptr<NodeCore> assemble_node(std::shared_ptr<Runtime> runtime,
                                        const NodeOptions& options) {
  check_options(options);
  // Other threads may run its first handlers before it is whole.
  const NodeLock lock(runtime->serializer());
  std::shared_ptr<NodeCore> core =
      (options.friends_only ? make_friends_core : make_overlay_core)(std::move(runtime), options);
  try {
    if (options.friends_only) {
      dynamic_cast<FriendNetwork&>(core->network()).start(options);
    } else {
      extend_overlay_node(*core, options);
    }
  } catch (...) {
    core->shut_down();
    throw;
  }
  return core;
}

}  // namespace warren::detail
