#include <warren/community/coordinator.hpp>
#include <warren/friends/friend_network.hpp>

namespace warren {

Status Node::status() const {
  Status status;
  status.joined = core_->membership.is_joined();
  const auto& addresses = core_->overlay.addresses();
  if (!addresses.empty()) status.address = addresses.front().to_string();
  status.local_address = core_->wire.local().to_string();
  for (const detail::Contact& home : core_->homes.contacts()) status.homes.push_back(home.id);
  status.contacts = core_->overlay.table().size();
  status.sessions = core_->switchboard.size();
  status.attached = core_->overlay.index().attached();
  if (core_->home_service) status.circuits = core_->home_service->relay().circuits();
  if (core_->shelf) status.stored = core_->shelf->shelf().entries().size();
  if (core_->coordinator) status.communities = core_->coordinator->load();
  if (!core_->friends) return status;

  status.circuits = core_->friends->relay.circuits();
  status.stored = core_->friends->keeper.stash().entries().size();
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
  for (const auto& peering : core_->switchboard.all()) {
    if (peering->established()) statistics.peers.push_back({peering->id(), peering->link().path()});
  }
  for (std::size_t cause = 0; cause < monitor.drops.size(); ++cause)
    statistics.drops[detail::drop_names[cause]] = monitor.drops[cause];
  return statistics;
}

}  // namespace warren
