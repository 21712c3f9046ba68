#include "lib/friends/friend_network.hpp"
#include "lib/services/community/coordinator.hpp"
#include "lib/src/core/node_core.hpp"
#include "lib/src/node/eclipse_defence.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren {
namespace {

void describe(detail::OverlayNetwork& network, Status& status) {
  const auto& addresses = network.overlay.addresses();
  if (!addresses.empty()) status.address = addresses.front().to_string();
  for (const detail::Contact& home : network.homes.contacts()) status.homes.push_back(home.id);
  status.contacts = network.overlay.table().size();
  status.attached = network.overlay.index().attached();
  if (network.home_service) status.circuits = network.home_service->relay().circuits();
  if (network.storage) status.stored = network.storage->record_store().entries().size();
}

void describe(const detail::FriendNetwork& network, Status& status) {
  status.circuits = network.relay.circuits();
  status.stored = network.storage.cache().entries().size();
  std::set<NodeId> friends;
  for (const auto& [number, link] : network.links.links()) friends.insert(link.id);
  friends.erase(network.self().id);
  status.friends.assign(friends.begin(), friends.end());
}

}  // namespace

Status Node::status() const {
  const detail::NodeLock lock(core()->serializer());
  Status status;
  status.joined = core_->network().online();
  status.local_address = core_->rpc().mux().local().to_string();
  status.sessions = core_->connections().size();
  if (const auto* coordinator = core_->extension<detail::Coordinator>())
    status.communities = coordinator->load();
  if (const auto* defence = core_->extension<detail::EclipseDefence>())
    status.eclipsed = defence->watch.eclipsed();
  if (const auto* friends = dynamic_cast<detail::FriendNetwork*>(&core_->network())) {
    describe(*friends, status);
  } else {
    describe(core_->overlay_network(), status);
  }
  return status;
}

Statistics Node::statistics() const {
  const detail::NodeLock lock(core()->serializer());
  const detail::Monitor& monitor = core_->runtime->monitor;
  Statistics statistics{.packets_sent = monitor.packets_sent,
                        .packets_received = monitor.packets_received,
                        .bytes_sent = monitor.bytes_sent,
                        .bytes_received = monitor.bytes_received,
                        .bytes_relayed = monitor.bytes_relayed};
  for (const auto& connection : core_->connections().all()) {
    if (connection->established())
      statistics.peers.push_back({connection->id(), connection->link().path()});
  }
  for (std::size_t cause = 0; cause < monitor.drops.size(); ++cause)
    statistics.drops[detail::drop_names[cause]] = monitor.drops[cause];
  return statistics;
}

}  // namespace warren
