// The events that one reader has yet to receive.
#pragma once

#include <list>

#include <warren/events.hpp>

#include "transport/src/runtime/async_event.hpp"

namespace warren::detail {

/// Past `max_plain` it holds one event for each peer that the reader believes connected, and two
/// for each that is.
class EventQueue {
 public:
  static constexpr std::size_t max_plain = 1024;

  explicit EventQueue(Runtime& runtime) : runtime_(runtime), changed_(runtime) {}

  void push(const NodeEvent& event);
  /// Throws `operation_aborted` once closed. The caller may be on any executor.
  Task<NodeEvent> pop();
  std::size_t size() const { return events_.size(); }
  bool closed() const { return closed_; }
  void close();

 private:
  /// True if unread events could be changed to say the same.
  bool fold(const NodeEvent& event);

  Runtime& runtime_;
  std::list<NodeEvent> events_;
  bool closed_ = false;
  AsyncEvent changed_;
};

}  // namespace warren::detail
