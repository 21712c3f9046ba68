#include "lib/sim/src/event_loop.hpp"

#include <deque>
#include <mutex>
#include <thread>

#include <absl/functional/any_invocable.h>
#include <asio/executor_work_guard.hpp>
#include <asio/post.hpp>

#include "transport/src/runtime/coroutine.hpp"

namespace warren::detail {
namespace {

// On Windows each handler of an `io_context` goes through the kernel, which under Wine makes a
// simulation ten times as slow. So there the handlers have a queue of their own.
#ifdef ASIO_HAS_IOCP
constexpr bool has_own_queue = true;
#else
constexpr bool has_own_queue = false;
#endif

/// A service, so that its handlers are destroyed when the context's own are.
class ReadyHandlers final : public asio::io_context::service {
 public:
  using Handler = absl::AnyInvocable<void()>;

  static inline asio::io_context::id id;

  explicit ReadyHandlers(asio::io_context& io) : service(io) {}

  bool runs_in_this_thread() const { return runner_ == std::this_thread::get_id(); }

  void post(Handler handler) {
    const std::scoped_lock lock(mutex_);
    if (shut_down_) return;
    handlers_.push_back(std::move(handler));
    if (std::exchange(idle_, false)) asio::post(get_io_context(), [] {});
  }

  /// If there is none, `waits` has the next one wake the context.
  bool run_one(bool waits) {
    Handler handler;
    {
      const std::scoped_lock lock(mutex_);
      idle_ = waits && handlers_.empty();
      if (handlers_.empty()) return false;
      handler = std::move(handlers_.front());
      handlers_.pop_front();
    }
    const OnExit ended(
        [this, before = runner_.exchange(std::this_thread::get_id())] { runner_ = before; });
    handler();
    return true;
  }

 private:
  void shutdown() override {
    std::deque<Handler> dropped;
    const std::scoped_lock lock(mutex_);
    shut_down_ = true;
    dropped.swap(handlers_);
  }

  std::mutex mutex_;
  std::deque<Handler> handlers_;
  bool idle_ = false;
  bool shut_down_ = false;
  std::atomic<std::thread::id> runner_;
};

struct ReadyExecutor {
  asio::execution_context& query(asio::execution::context_t /*property*/) const noexcept {
    return handlers->get_io_context();
  }
  ReadyExecutor require(asio::execution::blocking_t::never_t /*property*/) const {
    return {handlers, false};
  }
  ReadyExecutor require(asio::execution::blocking_t::possibly_t /*property*/) const {
    return {handlers, true};
  }

  template <class Function>
  void execute(Function function) const {
    if (may_block && handlers->runs_in_this_thread()) {
      function();
    } else {
      handlers->post(std::move(function));
    }
  }

  friend bool operator==(const ReadyExecutor&, const ReadyExecutor&) noexcept = default;

  ReadyHandlers* handlers;
  bool may_block = true;
};

bool run_own(asio::io_context& io, bool waits = false) {
  return has_own_queue && asio::use_service<ReadyHandlers>(io).run_one(waits);
}

}  // namespace

EventLoop::EventLoop() : executor_(io_.get_executor()) {
  if (has_own_queue) executor_ = ReadyExecutor{&asio::use_service<ReadyHandlers>(io_)};
}

bool EventLoop::poll() {
  if (!has_own_queue) {
    io_.restart();
    return io_.poll() > 0;
  }
  bool ran = false;
  while (poll_one()) ran = true;
  return ran;
}

bool EventLoop::poll_one() {
  if (run_own(io_)) return true;
  io_.restart();
  return io_.poll_one() > 0;
}

bool EventLoop::run_one_for(std::chrono::nanoseconds limit) {
  if (run_own(io_, true)) return true;
  const auto work = asio::make_work_guard(io_);
  io_.restart();
  return io_.run_one_for(limit) > 0;
}

}  // namespace warren::detail
