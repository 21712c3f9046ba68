#include "lib/src/core/event_queue.hpp"

#include <algorithm>

namespace warren::detail {

void EventQueue::push(const NodeEvent& event) {
  if (events_.size() < max_plain || !fold(event)) events_.push(event);
}

void EventQueue::close() {
  events_.close();
  events_.items().clear();
}

bool EventQueue::fold(const NodeEvent& event) {
  using enum NodeEvent::Kind;
  if (event.kind == peer_connected) return false;
  std::list<NodeEvent>& unread = events_.items();
  for (;;) {
    // The node's own events have the ID of zeros, which is no peer's.
    const auto last =
        std::ranges::find(unread.rbegin(), unread.rend(), event.peer, &NodeEvent::peer);
    if (last == unread.rend()) return false;
    if (event.kind == path_changed) {
      last->path = event.path;
      return true;
    }
    const bool undone = last->kind != path_changed;
    unread.erase(std::next(last).base());
    if (undone) return true;
  }
}

}  // namespace warren::detail
