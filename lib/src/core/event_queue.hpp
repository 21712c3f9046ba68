// The events that one reader has yet to receive.
#pragma once

#include <warren/events.hpp>

#include "lib/src/core/async_queue.hpp"

namespace warren::detail {

/// Past `max_plain` it holds one event for each peer that the reader believes connected, and two
/// for each that is.
class EventQueue {
 public:
  static constexpr std::size_t max_plain = 1024;

  explicit EventQueue(Runtime& runtime) : events_(runtime) {}

  void push(const NodeEvent& event);
  /// Throws `operation_aborted` once closed. The caller may be on any executor.
  Task<NodeEvent> pop() { return events_.pop(); }
  std::size_t size() const { return events_.size(); }
  bool closed() const { return events_.closed(); }
  void close();

 private:
  /// True if unread events could be changed to say the same.
  bool fold(const NodeEvent& event);

  AsyncQueue<NodeEvent> events_;
};

}  // namespace warren::detail
