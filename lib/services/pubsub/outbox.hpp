// What waits to go to one neighbour.
#pragma once

#include "lib/services/pubsub/message_cache.hpp"

namespace warren::wire {
class GossipFrame;
}

namespace warren::detail::gossip {

/// Holds only the names of messages, so a neighbour that reads slowly keeps no data alive. What
/// comes to a full list is dropped.
class Outbox {
 public:
  static constexpr std::size_t max_queued = 4096;
  /// In each list of a frame.
  static constexpr int max_listed = 128;

  void announce(const SignedMessage& message) { add(haves_, message.id, message.data.size()); }
  void request(const MessageId& id) { add(wants_, id, 0); }
  void send(const SignedMessage& message);
  /// A graft, or else a prune. The later replaces the earlier.
  void set_pushed(const Origin& origin, bool pushed);

  /// The bytes of data that wait.
  std::size_t backlog() const { return backlog_; }
  /// Fills an empty frame, with the lists before any message. False if nothing waits.
  bool next(wire::GossipFrame& frame, MessageCache& cache);

 private:
  using Queue = std::deque<std::pair<MessageId, std::size_t>>;

  static bool add(Queue& queue, const MessageId& id, std::size_t size);

  Queue haves_;
  Queue wants_;
  Queue messages_;
  std::map<Origin, bool> pushed_;
  std::size_t backlog_ = 0;
};

}  // namespace warren::detail::gossip
