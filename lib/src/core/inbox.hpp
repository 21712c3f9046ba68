// The queue between the node and an application's coroutine.
#pragma once

#include <list>

#include "transport/src/runtime/async_event.hpp"

namespace warren::detail {

/// A bounded queue from the node to a coroutine of the application.
template <class Item>
class Inbox {
 public:
  Inbox(Runtime& runtime, std::size_t capacity)
      : runtime_(runtime), capacity_(capacity), changed_(runtime) {}

  bool has_room() const { return !closed_ && items_.size() < capacity_; }

  /// Drops the item if there is no room.
  void push(Item item) {
    if (!has_room()) {
      runtime_.monitor.drop(Drop::queue_full);
      return;
    }
    items_.push_back(std::move(item));
    changed_.notify();
  }

  /// Throws `operation_aborted` once closed. The caller may be on any executor.
  Task<Item> pop() {
    NodeLock lock(runtime_.serializer());
    while (items_.empty() && !closed_) co_await changed_.wait(lock);
    if (closed_) throw_aborted();
    Item item = std::move(items_.front());
    items_.pop_front();
    co_return item;
  }

  void close() {
    closed_ = true;
    changed_.notify();
    items_.clear();
  }

 private:
  Runtime& runtime_;
  std::size_t capacity_;
  bool closed_ = false;
  std::list<Item> items_;
  AsyncEvent changed_;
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
