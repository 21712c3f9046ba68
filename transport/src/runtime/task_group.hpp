// Structured concurrency: every coroutine has an owner that cancels it.
#pragma once

#include <list>

#include "transport/src/runtime/async_event.hpp"

namespace warren::detail {

/// What one node's coroutines share: its runtime, and the object that must outlive them all.
struct TaskContext {
  explicit TaskContext(Runtime& node_runtime) : runtime(node_runtime), idle(node_runtime) {}

  Runtime& runtime;
  /// Each running coroutine holds this alive.
  std::weak_ptr<void> owner;
  std::size_t running = 0;
  AsyncEvent idle;
};

/// The owner of coroutines. Destroying it cancels them; they then only unwind, so their destructors
/// may touch the node and what they own, and nothing else. `Node::close` awaits them all.
///
/// A `std::system_error` ends a coroutine quietly. Any other exception is a fault of the program
/// and leaves through the executor's `run`.
class TaskGroup {
 public:
  /// A group in a coroutine's frame is cancelled only as that frame unwinds, a turn or more after
  /// the coroutine was. With a `parent` it is cancelled together with that, which it needs if its
  /// coroutines use the parent's owner.
  explicit TaskGroup(TaskContext& context, TaskGroup* parent = nullptr);
  TaskGroup(const TaskGroup&) = delete;
  TaskGroup& operator=(const TaskGroup&) = delete;
  ~TaskGroup();

  TaskContext& context() const { return context_; }

  /// Starts `task` from the executor's queue.
  void spawn(Task<> task);
  /// Cancels what runs now. More may be spawned afterwards.
  void cancel();
  /// The coroutines that have neither ended nor been cancelled.
  std::size_t size() const { return members_.size(); }
  /// Notified as each one ends.
  AsyncEvent& ended() { return ended_; }
  Task<> join();

 private:
  struct Member;

  TaskContext& context_;
  std::list<std::shared_ptr<Member>> members_;
  AsyncEvent ended_;
  TaskGroup* parent_;
  std::vector<TaskGroup*> children_;
};

/// Starts `second` once `first` has failed or had its head start. True as soon as either is, and
/// the other is cancelled.
Task<bool> first_success(TaskGroup& parent, Task<bool> first, Task<bool> second,
                         Duration head_start);

}  // namespace warren::detail
