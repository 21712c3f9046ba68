// Waiting in coroutines: events, sleep and cancellation.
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
  Task<bool> wait(Time deadline = never);

 private:
  struct Waiter;

  Runtime& runtime_;
  std::vector<Waiter*> waiters_;
};

Task<> sleep(Runtime& runtime, Duration duration);

/// Throws if the coroutine has been cancelled. For after an operation that may complete regardless.
Task<> cancellation_point();

[[noreturn]] void throw_aborted();
bool is_aborted(const std::system_error& error);

/// Runs a function when a scope ends: after a cancellation, destructors are all that still runs.
class OnExit {
 public:
  explicit OnExit(std::function<void()> action) : action_(std::move(action)) {}
  OnExit(const OnExit&) = delete;
  OnExit& operator=(const OnExit&) = delete;
  ~OnExit() { action_(); }

 private:
  std::function<void()> action_;
};

}  // namespace warren::detail
