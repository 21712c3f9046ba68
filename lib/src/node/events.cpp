#include <warren/events.hpp>

#include "lib/src/core/node_core.hpp"

namespace warren {
namespace detail {

/// Closes its queue as it goes, which a waiting `receive` may still hold.
class EventSubscription {
 public:
  explicit EventSubscription(std::shared_ptr<NodeCore> node)
      : core(std::move(node)), queue(std::make_shared<EventQueue>(*core->runtime)) {
    if (core->closing()) throw_aborted();
    core->events().subscribe(*queue);
  }
  EventSubscription(const EventSubscription&) = delete;
  EventSubscription& operator=(const EventSubscription&) = delete;
  ~EventSubscription() { core->events().unsubscribe(*queue); }

  const std::shared_ptr<NodeCore> core;
  const std::shared_ptr<EventQueue> queue;
};

}  // namespace detail

NodeEvents Node::events() {
  NodeEvents events;
  events.subscription_ =
      detail::make_locked<detail::EventSubscription>(core()->serializer(), core());
  return events;
}

asio::awaitable<NodeEvent> NodeEvents::receive() {
  if (!subscription_) detail::throw_aborted();
  return detail::take_from(subscription_->core, subscription_->queue);
}

bool NodeEvents::is_open() const {
  if (!subscription_) return false;
  const detail::NodeLock lock(subscription_->core->serializer());
  return !subscription_->queue->closed();
}

void NodeEvents::close() {
  if (!subscription_) return;
  const detail::NodeLock lock(subscription_->core->serializer());
  subscription_->core->events().unsubscribe(*subscription_->queue);
}

}  // namespace warren
