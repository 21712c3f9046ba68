#include "lib/services/pubsub/subscription.hpp"

namespace warren {
namespace detail {

SubscriptionState::SubscriptionState(std::shared_ptr<ServiceHost> host, const gossip::Topic& topic)
    : host_(std::move(host)), closer_(topic.key), swarm_(*host_, topic), unread_(*host_->runtime) {
  swarm_.on_message = std::bind_front(&SubscriptionState::keep, this);
  host_->closers[closer_] = [this] { close(); };
}

Task<pubsub::Subscription> SubscriptionState::subscribe(ServiceHost& host, std::string name) {
  pubsub::Subscription subscription;
  subscription.state_ = make_locked<SubscriptionState>(host.serializer(), host.shared_from_this(),
                                                       gossip::Topic(host.self.network, name));
  co_await subscription.state_->swarm_.start();
  co_return subscription;
}

Task<> SubscriptionState::publish(std::shared_ptr<SubscriptionState> self, std::string data) {
  if (!self) throw_empty("subscription");
  NodeLock lock(self->host_->serializer());
  co_await self->swarm_.publish(lock, std::move(data));
}

Task<pubsub::Message> SubscriptionState::receive(std::shared_ptr<SubscriptionState> self) {
  if (!self) throw_empty("subscription");
  const auto take = std::bind_front(&SubscriptionState::note_taken, self.get());
  co_return co_await self->unread_.pop(take);
}

void SubscriptionState::close() {
  const NodeLock lock(host_->serializer());
  if (swarm_.closed()) return;
  swarm_.close();
  host_->closers.erase(closer_);
  unread_.close();
  unread_.items().clear();
}

bool SubscriptionState::is_open() const {
  const NodeLock lock(host_->serializer());
  return !swarm_.closed();
}

std::vector<NodeId> SubscriptionState::neighbours() const {
  const NodeLock lock(host_->serializer());
  std::vector<NodeId> ids;
  if (swarm_.closed()) return ids;
  for (const auto& [slot, neighbour] : swarm_.view().neighbours()) ids.push_back(neighbour.peer.id);
  return ids;
}

void SubscriptionState::keep(const gossip::SignedMessage& message) {
  unread_.push({message.id.origin.publisher, message.data});
  unread_bytes_ += message.data.size();
  while (unread_.size() > max_unread || unread_bytes_ > max_unread_bytes) {
    const pubsub::Message oldest = note_taken(std::move(unread_.items().front()));
    unread_.items().pop_front();
    unread_.items().front().missed = oldest.missed + 1;
    host_->runtime->monitor.drop(Drop::queue_full);
  }
}

pubsub::Message SubscriptionState::note_taken(pubsub::Message message) {
  unread_bytes_ -= message.data.size();
  return message;
}

}  // namespace detail

namespace pubsub {

using detail::SubscriptionState;

asio::awaitable<Subscription> subscribe(Node& node, std::string_view topic) {
  return detail::run_on(node, SubscriptionState::subscribe, std::string(topic));
}

Subscription& Subscription::operator=(Subscription&& other) noexcept {
  if (this != &other) close();
  state_ = std::exchange(other.state_, nullptr);
  return *this;
}

Subscription::~Subscription() { close(); }

asio::awaitable<void> Subscription::publish(std::string_view data) {
  return SubscriptionState::publish(state_, std::string(data));
}

asio::awaitable<Message> Subscription::receive() { return SubscriptionState::receive(state_); }

std::vector<NodeId> Subscription::neighbours() const {
  return state_ ? state_->neighbours() : std::vector<NodeId>();
}

bool Subscription::is_open() const { return state_ && state_->is_open(); }

void Subscription::close() {
  if (state_) state_->close();
}

}  // namespace pubsub
}  // namespace warren
