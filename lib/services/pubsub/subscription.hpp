// What is behind a public `Subscription`: its swarm, and the messages that are unread.
#pragma once

#include <warren/pubsub.hpp>

#include "lib/services/pubsub/swarm.hpp"
#include "lib/src/core/async_queue.hpp"

namespace warren::detail {

class SubscriptionState {
 public:
  static constexpr std::size_t max_unread = 4096;
  static constexpr std::size_t max_unread_bytes = 16 << 20;

  SubscriptionState(std::shared_ptr<ServiceHost> host, const gossip::Topic& topic);

  static Task<pubsub::Subscription> subscribe(ServiceHost& host, std::string name);
  static Task<> publish(std::shared_ptr<SubscriptionState> self, std::string data);
  static Task<pubsub::Message> receive(std::shared_ptr<SubscriptionState> self);
  void close();
  bool is_open() const;
  std::vector<NodeId> neighbours() const;

  /// For benchmarks.
  static const gossip::Broadcast::Counters& counters_of(const pubsub::Subscription& subscription) {
    return subscription.state_->swarm_.counters();
  }

 private:
  void keep(const gossip::SignedMessage& message);
  pubsub::Message note_taken(pubsub::Message message);

  std::shared_ptr<ServiceHost> host_;
  Key closer_;
  gossip::Swarm swarm_;
  AsyncQueue<pubsub::Message> unread_;
  std::size_t unread_bytes_ = 0;
};

}  // namespace warren::detail
