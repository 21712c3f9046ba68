// A condition variable for coroutines, which needs only an executor.
#pragma once

#include <vector>

#include <warren/completion.hpp>

#include "transport/src/runtime/coroutine.hpp"

namespace warren::detail {

class Condition {
 public:
  explicit Condition(asio::any_io_executor executor) : executor_(std::move(executor)) {}

  /// Until the next `notify`. The waiter must keep this object alive.
  Task<> wait();
  /// Wakes all that wait, from the executor's queue.
  void notify();

 private:
  asio::any_io_executor executor_;
  /// Each is in the frame of a coroutine that waits.
  std::vector<std::unique_ptr<Completion>*> waiters_;
};

}  // namespace warren::detail
