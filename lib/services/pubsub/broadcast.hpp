// The protocol between neighbours: which messages are taken, pushed, announced and requested.
#pragma once

#include "lib/services/pubsub/fetcher.hpp"
#include "lib/services/pubsub/outbox.hpp"
#include "lib/services/pubsub/rations.hpp"
#include "lib/services/pubsub/replay_filter.hpp"
#include "lib/services/pubsub/trees.hpp"

namespace warren::detail::gossip {

/// Does no I/O. It takes frames, and gives the frames to send.
class Broadcast {
 public:
  struct Counters {
    /// Messages that arrived, with duplicates.
    std::uint64_t copies = 0;
    /// Messages and announcements that were dropped for want of a ration.
    std::uint64_t rationed = 0;
  };

  struct Received {
    /// The frame broke the protocol.
    bool invalid = false;
    /// Valid until the next call.
    const SignedMessage* fresh = nullptr;
    /// When the neighbour's next frame may be read.
    Time resume;
  };

  /// `on_output` is told when a neighbour has a frame waiting.
  Broadcast(Topic topic, std::function<void(Slot)> on_output);
  Broadcast(const Broadcast&) = delete;
  Broadcast& operator=(const Broadcast&) = delete;

  /// Announces to it what has arrived since `subscribed`.
  void add_neighbour(Slot slot, const NodeId& id, Time subscribed);
  void remove_neighbour(Slot slot, Time now);

  void publish(SignedMessage message, Time now);
  /// `clock` counts from 1970.
  Received receive(Slot slot, const wire::GossipFrame& frame, Time now, std::chrono::seconds clock);
  /// Fills an empty frame. False if nothing waits.
  bool next_frame(Slot slot, wire::GossipFrame& frame);
  /// Due at the deadline of `fetcher`, and every few seconds.
  void expire(Time now);

  Fetcher& fetcher() { return fetcher_; }
  const Counters& counters() const { return counters_; }

 private:
  struct Neighbour {
    NodeId id;
    Outbox outbox;
  };

  bool receive_lists(Slot slot, const wire::GossipFrame& frame, Time now);
  Received receive_message(Slot slot, SignedMessage message, Time now, std::chrono::seconds clock);
  void forward(MessageCache::Entry& entry, Slots holders, Slots pushed, std::size_t max_backlog);
  void send(Slot slot, MessageCache::Entry& entry);
  bool request(Slot slot, const MessageId& id, std::size_t size, Time now);
  bool charge(Slot slot, const Origin& origin, std::size_t size, Time now);
  /// For adding to it.
  Outbox& outbox(Slot slot);

  Topic topic_;
  std::function<void(Slot)> on_output_;
  std::map<Slot, Neighbour> neighbours_;
  ReplayFilter filter_;
  MessageCache cache_;
  Trees trees_;
  Rations rations_;
  Fetcher fetcher_;
  Counters counters_;
};

}  // namespace warren::detail::gossip
