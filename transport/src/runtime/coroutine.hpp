// The coroutine type, and helpers for cancellation that need no node.
#pragma once

#include <functional>
#include <system_error>
#include <utility>

#include <asio/awaitable.hpp>

namespace warren::detail {

template <class T = void>
using Task = asio::awaitable<T>;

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
