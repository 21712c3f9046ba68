// The queue between the node and an application's coroutine.
#pragma once

#include "lib/src/core/async_queue.hpp"

namespace warren::detail {

/// A bounded queue from the node to a coroutine of the application.
template <class Item>
class Inbox {
 public:
  Inbox(Runtime& runtime, std::size_t capacity)
      : runtime_(runtime), capacity_(capacity), queue_(runtime) {}

  bool has_room() const { return !queue_.closed() && queue_.size() < capacity_; }

  /// Drops the item if there is no room.
  void push(Item item) {
    if (!has_room()) {
      runtime_.monitor.drop(Drop::queue_full);
      return;
    }
    queue_.push(std::move(item));
  }

  /// Throws `operation_aborted` once closed. The caller may be on any executor.
  Task<Item> pop() { return queue_.pop(); }

  void close() {
    queue_.close();
    queue_.items().clear();
  }

 private:
  Runtime& runtime_;
  std::size_t capacity_;
  AsyncQueue<Item> queue_;
};

/// Waits for an item, and meanwhile holds the inbox and the node whose runtime that uses.
template <class Queue>
auto take_from(std::shared_ptr<void> node, std::shared_ptr<Queue> inbox) -> decltype(inbox->pop()) {
  // As locals, so that they go in this order.
  const std::shared_ptr<void> last = std::move(node);
  const std::shared_ptr<Queue> first = std::move(inbox);
  co_return co_await first->pop();
}

}  // namespace warren::detail
