// `Node::timeout`, and the calls that take a time limit. These need only the node's public clock.
#include <asio/bind_cancellation_slot.hpp>
#include <asio/co_spawn.hpp>
#include <asio/error.hpp>
#include <asio/strand.hpp>
#include <asio/use_awaitable.hpp>

#include <warren/node.hpp>

#include "transport/src/runtime/coroutine.hpp"

namespace warren {
namespace detail {
namespace {

/// A task and the sleep that limits it. Whichever ends first cancels the other. Both run on a
/// strand, since the caller's executor may have many threads.
class TimedTask : public std::enable_shared_from_this<TimedTask> {
 public:
  TimedTask(const asio::any_io_executor& executor, std::shared_ptr<std::exception_ptr> failure)
      : strand_(asio::make_strand(executor)), failure_(std::move(failure)) {}

  /// Completes once the task has ended, and `failure` is set if it failed.
  void start(Task<> task, Task<> sleep, std::unique_ptr<Completion> completion) {
    if (asio::cancellation_slot slot = completion->slot(); slot.is_connected()) {
      slot.assign([weak = weak_from_this()](asio::cancellation_type) {
        if (const auto self = weak.lock()) asio::post(self->strand_, [self] { self->cancel(); });
      });
    }
    completion_ = std::move(completion);
    asio::post(strand_, [self = shared_from_this(), first = std::move(sleep),
                         second = std::move(task)]() mutable {
      self->spawn(std::move(first), self->sleep_, &TimedTask::on_sleep_end);
      self->spawn(std::move(second), self->task_, &TimedTask::on_task_end);
      if (self->cancelled_) self->task_.cancel();
    });
  }

 private:
  struct Branch {
    void cancel() {
      if (running) signal.emit(asio::cancellation_type::terminal);
    }

    asio::cancellation_signal signal;
    bool running = false;
  };

  void spawn(Task<> task, Branch& branch, void (TimedTask::*on_end)(std::exception_ptr)) {
    const auto end = [self = shared_from_this(), &branch, on_end](std::exception_ptr error) {
      branch.running = false;
      ((*self).*on_end)(std::move(error));
    };
    branch.running = true;
    asio::co_spawn(strand_, std::move(task),
                   asio::bind_cancellation_slot(branch.signal.slot(), end));
  }

  void cancel() {
    if (!std::exchange(cancelled_, true)) task_.cancel();
  }

  /// With an error if the node has ended.
  void on_sleep_end(std::exception_ptr error) {  // NOLINT(performance-unnecessary-value-param)
    expired_ = !error && !cancelled_;
    cancel();
  }

  void on_task_end(std::exception_ptr error) {
    sleep_.cancel();
    *failure_ = std::move(error);
    complete(completion_, {}, expired_ ? 1 : 0);
  }

  asio::any_io_executor strand_;
  std::shared_ptr<std::exception_ptr> failure_;
  std::unique_ptr<Completion> completion_;
  Branch task_;
  Branch sleep_;
  bool cancelled_ = false;
  bool expired_ = false;
};

Task<> run_until_woken(Task<> task, Task<> sleep) {
  const asio::any_io_executor executor = co_await asio::this_coro::executor;
  const auto failure = std::make_shared<std::exception_ptr>();
  auto begin = [&](auto handler) {
    std::make_shared<TimedTask>(executor, failure)
        ->start(std::move(task), std::move(sleep), make_completion(std::move(handler), executor));
  };
  const std::size_t expired =
      co_await asio::async_initiate<const asio::use_awaitable_t<>&,
                                    void(std::error_code, std::size_t)>(begin, asio::use_awaitable);
  try {
    if (*failure) std::rethrow_exception(std::exchange(*failure, nullptr));
  } catch (const std::system_error& error) {
    if (expired == 0 || !is_aborted(error)) throw;
    throw std::system_error(make_error_code(asio::error::timed_out));
  }
}

}  // namespace
}  // namespace detail

asio::awaitable<void> Node::timeout(std::chrono::nanoseconds limit, asio::awaitable<void> task) {
  return detail::run_until_woken(std::move(task), sleep(limit));
}

asio::awaitable<Stream> Node::connect(const NodeId& peer, std::string_view service,
                                      std::chrono::nanoseconds limit) {
  return timeout(limit, connect(peer, service));
}

asio::awaitable<std::string> Node::request(const NodeId& peer, std::string_view service,
                                           std::string_view data, std::chrono::nanoseconds limit) {
  return timeout(limit, request(peer, service, data));
}

}  // namespace warren
