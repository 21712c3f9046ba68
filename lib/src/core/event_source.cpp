#include "lib/src/core/event_source.hpp"

namespace warren::detail {

EventSource::EventSource(ConnectionContext& context, ConnectionManager& connections)
    : network_(context.network), connections_(connections) {
  network_.on_online_change = [this] { review_online(); };
  context.on_change = std::bind_front(&EventSource::review_peer, this);
}

void EventSource::subscribe(EventQueue& queue) {
  if (online_) queue.push({NodeEvent::Kind::online});
  for (const auto& [id, path] : peers_) queue.push({NodeEvent::Kind::peer_connected, id, path});
  queues_.push_back(&queue);
  review_online();
  for (const auto& connection : connections_.all()) review_peer(*connection);
}

void EventSource::unsubscribe(EventQueue& queue) {
  queue.close();
  std::erase(queues_, &queue);
  if (!queues_.empty()) return;
  online_ = false;
  peers_.clear();
}

void EventSource::close() {
  while (!queues_.empty()) unsubscribe(*queues_.back());
}

void EventSource::review_online() {
  if (queues_.empty() || network_.online() == online_) return;
  online_ = !online_;
  publish({online_ ? NodeEvent::Kind::online : NodeEvent::Kind::offline});
}

void EventSource::review_peer(const PeerConnection& changed) {
  if (queues_.empty()) return;
  const NodeId& id = changed.id();
  const std::optional<Path> path = connections_.path_to(id);
  if (!path) {
    if (peers_.erase(id) > 0)
      publish({NodeEvent::Kind::peer_disconnected, id, {}, changed.error()});
    return;
  }
  const auto [entry, added] = peers_.try_emplace(id, *path);
  const auto way = [](const Path& one) { return std::tie(one.kind, one.address, one.tcp); };
  // Between two paths a link may have none.
  if (!added && (path->address.empty() || way(*path) == way(entry->second))) return;
  entry->second = *path;
  publish({added ? NodeEvent::Kind::peer_connected : NodeEvent::Kind::path_changed, id, *path});
}

void EventSource::publish(const NodeEvent& event) {
  for (EventQueue* queue : queues_) queue->push(event);
}

}  // namespace warren::detail
