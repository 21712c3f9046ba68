// Carries one call to its node's thread, and its outcome back to the caller or to a queue.
#pragma once

#include <condition_variable>

#include <asio/cancellation_signal.hpp>

#include "bindings/c/src/resource.hpp"

namespace warren::c {

class Queue;

using Deadline = std::chrono::steady_clock::time_point;
std::optional<Deadline> deadline_of(const warren_wait* wait);

class Call : public std::enable_shared_from_this<Call> {
 public:
  /// Runs on the node's thread. It returns what is left to await, or an empty task.
  using Work = std::function<Task(Call&)>;

  /// Closing `target`, if there is one, cancels the call.
  Call(std::shared_ptr<NodeThread> thread, std::shared_ptr<Resource> target);

  // For the calling thread.

  /// The call will `hand_out` something, whose handle goes to `result`.
  void yields(warren_handle* result);
  /// The call ends `handle`. Nothing does if the call cannot begin.
  void closes(warren_handle handle) { closed_handle_ = handle; }
  /// The node ends after the work, and whoever takes the outcome joins its thread.
  void ends_node() { ends_node_ = true; }
  /// Returns the call's code, or `WARREN_PENDING`.
  int run(const warren_wait* wait, Work work);

  // For its queue, on any thread.

  void cancel();
  const Outcome& take_outcome();
  /// The handle that it yielded, or zero. The caller then no longer sees it.
  warren_handle take_back_handle();

  // For the node's thread.

  /// Asks the work to end. If that makes it fail, it does with `error`.
  void interrupt(int error);

  template <class Value>
  void hand_out(Value value) {
    std::make_shared<Held<Value>>(std::move(value))->open(thread_, *reserved_);
    *result_ = yielded_ = reserved_->get();
  }

  template <class Value>
  Task hand_out(asio::awaitable<Value> making) {
    Value value = co_await std::move(making);
    hand_out(std::move(value));
  }

 private:
  void begin() noexcept;
  void finish(const std::exception_ptr& exception);
  void complete();

  /// First, since the timer must not outlive it.
  std::shared_ptr<NodeThread> thread_;
  std::shared_ptr<Resource> target_;
  Work work_;
  warren_wait wait_{};
  std::shared_ptr<Queue> queue_;
  warren_handle closed_handle_ = 0;
  bool ends_node_ = false;

  std::optional<ReservedHandle> reserved_;
  warren_handle* result_ = nullptr;
  warren_handle yielded_ = 0;

  asio::cancellation_signal cancellation_;
  std::optional<asio::steady_timer> timer_;
  bool awaiting_ = false;
  int interruption_ = WARREN_OK;
  Outcome outcome_;

  std::mutex mutex_;
  std::condition_variable completion_;
  bool completed_ = false;
};

/// Calls `work(call)` on the thread of `target`. It returns a `Task`, or nothing if it needs no
/// wait. What it captures lasts until that task has ended, and is gone before the
/// caller hears of that. `result` is for a handle that it yields.
template <class Function>
int call_on(const std::shared_ptr<Resource>& target, const warren_wait* wait, warren_handle* result,
            Function work) {
  const auto call = std::make_shared<Call>(target->thread(), target);
  if (result != nullptr) call->yields(result);
  if constexpr (std::is_void_v<decltype(work(*call))>) {
    return call->run(wait, [work = std::move(work)](Call& running) {
      work(running);
      return Task();
    });
  } else {
    return call->run(wait, std::move(work));
  }
}

}  // namespace warren::c
