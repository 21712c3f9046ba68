#include "lib/friends/friend_network.hpp"
#include "lib/services/community/coordinator.hpp"

namespace warren {

Status Node::status() const {
  Status status;
  status.joined = core_->membership.is_joined();
  const auto& addresses = core_->overlay.addresses();
  if (!addresses.empty()) status.address = addresses.front().to_string();
  status.local_address = core_->mux.local().to_string();
  for (const detail::Contact& home : core_->homes.contacts()) status.homes.push_back(home.id);
  status.contacts = core_->overlay.table().size();
  status.sessions = core_->connections.size();
  status.attached = core_->overlay.index().attached();
  if (core_->home_service) status.circuits = core_->home_service->relay().circuits();
  if (core_->record_store) status.stored = core_->record_store->record_store().entries().size();
  if (core_->coordinator) status.communities = core_->coordinator->load();
  if (!core_->friends) return status;

  status.circuits = core_->friends->relay.circuits();
  status.stored = core_->friends->storage.cache().entries().size();
  std::set<NodeId> friends;
  for (const auto& [number, link] : core_->friends->links.links()) friends.insert(link.id);
  friends.erase(id());
  status.friends.assign(friends.begin(), friends.end());
  return status;
}

Statistics Node::statistics() const {
  const detail::Monitor& monitor = core_->runtime->monitor;
  Statistics statistics{.packets_sent = monitor.packets_sent,
                        .packets_received = monitor.packets_received,
                        .bytes_sent = monitor.bytes_sent,
                        .bytes_received = monitor.bytes_received,
                        .bytes_relayed = monitor.bytes_relayed};
  for (const auto& connection : core_->connections.all()) {
    if (connection->established())
      statistics.peers.push_back({connection->id(), connection->link().path()});
  }
  for (std::size_t cause = 0; cause < monitor.drops.size(); ++cause)
    statistics.drops[detail::drop_names[cause]] = monitor.drops[cause];
  return statistics;
}

}  // namespace warren
