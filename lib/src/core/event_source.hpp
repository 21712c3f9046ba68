// Turns changes of a node's network and connections into its public events.
#pragma once

#include <map>

#include "lib/src/core/event_queue.hpp"
#include "nat/src/connection/connection_manager.hpp"

namespace warren::detail {

/// It keeps track only while somebody reads.
class EventSource {
 public:
  EventSource(ConnectionContext& context, ConnectionManager& connections);

  /// Gives the queue the present state, and from then on each change.
  void subscribe(EventQueue& queue);
  /// Closes the queue too.
  void unsubscribe(EventQueue& queue);
  void close();

 private:
  void review_online();
  void review_peer(const PeerConnection& changed);
  void publish(const NodeEvent& event);

  PeerNetwork& network_;
  ConnectionManager& connections_;
  std::vector<EventQueue*> queues_;
  /// What the queues have been told.
  bool online_ = false;
  std::map<NodeId, Path> peers_;
};

}  // namespace warren::detail
