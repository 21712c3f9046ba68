// Items that a coroutine waits for.
#pragma once

#include <functional>
#include <list>

#include "transport/src/runtime/async_event.hpp"

namespace warren::detail {

/// Its owner bounds it. `pop` takes the node's lock, and the other calls need it held.
template <class Item>
class AsyncQueue {
 public:
  explicit AsyncQueue(Runtime& runtime) : runtime_(runtime), changed_(runtime) {}

  void push(Item item) {
    items_.push_back(std::move(item));
    changed_.notify();
  }

  /// Removes the first item, and returns what `take` makes of it under the lock. Throws
  /// `operation_aborted` once closed. The caller may be on any executor, and loses nothing by
  /// cancelling.
  template <class Take = std::identity>
  Task<std::remove_cvref_t<std::invoke_result_t<Take&, Item>>> pop(Take take = {}) {
    NodeLock lock(runtime_.serializer());
    while (items_.empty() && !closed_) co_await changed_.wait(lock);
    if (closed_) throw_aborted();
    Item item = std::move(items_.front());
    items_.pop_front();
    co_return take(std::move(item));
  }

  /// They may be changed or removed, but only `push` wakes a reader.
  std::list<Item>& items() { return items_; }
  std::size_t size() const { return items_.size(); }

  bool closed() const { return closed_; }
  /// What is left stays in `items`.
  void close() {
    closed_ = true;
    changed_.notify();
  }

 private:
  Runtime& runtime_;
  bool closed_ = false;
  std::list<Item> items_;
  AsyncEvent changed_;
};

}  // namespace warren::detail
