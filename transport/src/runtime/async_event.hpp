// Waiting in coroutines: events and sleep.
#pragma once

#include "transport/src/runtime/runtime.hpp"

namespace warren::detail {

/// A condition variable for coroutines: check, then wait. Waiters resume from the executor's queue,
/// never inside `notify`. A cancelled wait throws `operation_aborted`, and so do the waits on a
/// signal that is destroyed.
class AsyncEvent {
 public:
  explicit AsyncEvent(Runtime& runtime) : runtime_(runtime) {}
  AsyncEvent(const AsyncEvent&) = delete;
  AsyncEvent& operator=(const AsyncEvent&) = delete;
  ~AsyncEvent();

  void notify();
  /// False if the deadline came first.
  Task<bool> wait(Time deadline = never) { return suspend(nullptr, deadline); }
  /// For a coroutine of the application, which may be on any executor: releases `lock` while it
  /// waits, and has it again however the wait ends.
  Task<bool> wait(NodeLock& lock, Time deadline = never) { return suspend(&lock, deadline); }

 private:
  struct Waiter;

  Task<bool> suspend(NodeLock* lock, Time deadline);

  Runtime& runtime_;
  std::vector<Waiter*> waiters_;
};

Task<> sleep(Runtime& runtime, Duration duration);

}  // namespace warren::detail
