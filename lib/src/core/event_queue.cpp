#include "lib/src/core/event_queue.hpp"

#include <algorithm>

namespace warren::detail {

void EventQueue::push(const NodeEvent& event) {
  if (events_.size() < max_plain || !fold(event)) events_.push_back(event);
  changed_.notify();
}

Task<NodeEvent> EventQueue::pop() {
  NodeLock lock(runtime_.serializer());
  while (events_.empty() && !closed_) co_await changed_.wait(lock);
  if (closed_) throw_aborted();
  NodeEvent event = std::move(events_.front());
  events_.pop_front();
  co_return event;
}

void EventQueue::close() {
  closed_ = true;
  events_.clear();
  changed_.notify();
}

bool EventQueue::fold(const NodeEvent& event) {
  using enum NodeEvent::Kind;
  if (event.kind == peer_connected) return false;
  for (;;) {
    // The node's own events have the ID of zeros, which is no peer's.
    const auto last =
        std::ranges::find(events_.rbegin(), events_.rend(), event.peer, &NodeEvent::peer);
    if (last == events_.rend()) return false;
    if (event.kind == path_changed) {
      last->path = event.path;
      return true;
    }
    const bool undone = last->kind != path_changed;
    events_.erase(std::next(last).base());
    if (undone) return true;
  }
}

}  // namespace warren::detail
