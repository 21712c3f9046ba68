#pragma once

#include <memory>
#include <utility>

#include <asio/awaitable.hpp>

namespace warren {
namespace detail {
class ScopedTasks;
}

/// Owns coroutines that run beside their caller, such as one for each accepted stream. They are
/// cancelled when it is destroyed or its node has ended, and `Node::close` waits for them.
///
/// They run inside the node: one at a time with its own work, on any number of threads. Calls from
/// other threads wait meanwhile, so they must not block, or wait for a thread that uses the node.
///
/// A cancelled coroutine unwinds later, from the executor's queue, so it must own whatever its
/// destructors touch. A `std::system_error` ends a coroutine quietly; any other exception leaves
/// through the executor's `run`.
class TaskScope {
 public:
  /// An empty scope, which starts nothing.
  TaskScope() = default;
  TaskScope(TaskScope&&) noexcept = default;
  TaskScope& operator=(TaskScope&&) noexcept = default;
  ~TaskScope() = default;

  /// Starts `task` from the executor's queue. One that is cancelled before that, or that comes
  /// after the node has ended, is destroyed without having run.
  void spawn(asio::awaitable<void> task);

 private:
  friend class Node;
  std::shared_ptr<detail::ScopedTasks> tasks_;
};

}  // namespace warren
