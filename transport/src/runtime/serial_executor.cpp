// Not Asio's strand: that runs handlers in batches, which would reorder them with the application's
// own on one thread, and it must not outlive its context, as a handle may.
#include <deque>

#include <absl/functional/any_invocable.h>
#include <asio/execution.hpp>
#include <asio/prefer.hpp>
#include <asio/query.hpp>
#include <asio/require.hpp>

#include "transport/src/runtime/serializer.hpp"

namespace warren::detail {
namespace {

/// Each waiting handler has one turn on the application's executor, and a turn runs the oldest.
class HandlerQueue : public std::enable_shared_from_this<HandlerQueue> {
 public:
  using Handler = absl::AnyInvocable<void()>;

  explicit HandlerQueue(std::shared_ptr<Serializer> serializer)
      : serializer_(std::move(serializer)),
        posting_(asio::require(serializer_->executor(), asio::execution::blocking.never)),
        dispatching_(asio::prefer(serializer_->executor(), asio::execution::blocking.possibly)) {}

  asio::execution_context& context() const {
    return asio::query(posting_, asio::execution::context);
  }

  void post(Handler handler) {
    {
      const std::scoped_lock guard(mutex_);
      waiting_.push_back(std::move(handler));
    }
    posting_.execute(Turn(shared_from_this(), nullptr));
  }

  void dispatch(Handler handler) {
    if (runner_.load(std::memory_order_relaxed) == std::this_thread::get_id()) {
      handler();
    } else {
      dispatching_.execute(Turn(shared_from_this(), std::move(handler)));
    }
  }

  /// The application's executor has work while any that was added here is left.
  void add_work() {
    if (work_count_++ == 0) update_work();
  }
  void remove_work() {
    if (--work_count_ == 0) update_work();
  }

 private:
  /// A dispatched one brings its own handler. One that its context destroys takes a handler along.
  class Turn {
   public:
    Turn(std::shared_ptr<HandlerQueue> queue, Handler own)
        : queue_(std::move(queue)), own_(std::move(own)) {}
    Turn(Turn&&) noexcept = default;
    Turn& operator=(Turn&&) = delete;
    ~Turn() {
      if (queue_) queue_->discard(std::move(own_));
    }

    void operator()() { std::exchange(queue_, nullptr)->run(std::move(own_)); }

   private:
    std::shared_ptr<HandlerQueue> queue_;
    Handler own_;
  };

  /// Ends a turn, also one whose handler throws.
  struct Running {
    explicit Running(HandlerQueue& owner) : queue(owner) {}
    Running(const Running&) = delete;
    Running& operator=(const Running&) = delete;
    ~Running() {
      {
        const std::scoped_lock guard(queue.mutex_);
        queue.runner_.store({}, std::memory_order_relaxed);
        if (queue.missed_turns_ == 0) return;
        --queue.missed_turns_;
      }
      queue.posting_.execute(Turn(queue.shared_from_this(), nullptr));
    }

    HandlerQueue& queue;
  };

  void run(Handler handler) {
    {
      const std::scoped_lock guard(mutex_);
      if (runner_.load(std::memory_order_relaxed) != std::thread::id()) {
        // So that the other threads of a pool go on with other work.
        if (handler) waiting_.push_back(std::move(handler));
        ++missed_turns_;
        return;
      }
      runner_.store(std::this_thread::get_id(), std::memory_order_relaxed);
      if (!handler) handler = take_oldest();
    }
    const Running running(*this);
    const NodeLock lock(serializer_);
    std::exchange(handler, nullptr)();
  }

  void discard(Handler handler) {
    std::deque<Handler> missed;
    const NodeLock lock(serializer_);
    {
      const std::scoped_lock guard(mutex_);
      if (!handler) handler = take_oldest();
      for (; missed_turns_ > 0; --missed_turns_) missed.push_back(take_oldest());
    }
    handler = nullptr;
    missed.clear();
  }

  void update_work() {
    const std::scoped_lock guard(mutex_);
    if (work_count_ == 0) {
      work_ = nullptr;
    } else if (!work_) {
      work_ = asio::prefer(posting_, asio::execution::outstanding_work.tracked);
    }
  }

  Handler take_oldest() {
    Handler handler = std::move(waiting_.front());
    waiting_.pop_front();
    return handler;
  }

  std::shared_ptr<Serializer> serializer_;
  asio::any_io_executor posting_;
  asio::any_io_executor dispatching_;

  /// Never held during a handler, so that posting to a node does not wait for it.
  std::mutex mutex_;
  std::deque<Handler> waiting_;
  std::atomic<std::thread::id> runner_;
  /// Turns that came while a handler ran on another thread.
  std::size_t missed_turns_ = 0;
  std::atomic<std::size_t> work_count_ = 0;
  asio::any_io_executor work_;
};

class SerialExecutor {
 public:
  SerialExecutor(std::shared_ptr<HandlerQueue> queue, bool may_block, bool is_work) noexcept
      : queue_(std::move(queue)), may_block_(may_block), is_work_(is_work) {
    if (is_work_) queue_->add_work();
  }
  SerialExecutor(const SerialExecutor& other) noexcept
      : SerialExecutor(other.queue_, other.may_block_, other.is_work_) {}
  SerialExecutor(SerialExecutor&&) noexcept = default;
  SerialExecutor& operator=(const SerialExecutor&) = delete;
  ~SerialExecutor() {
    if (is_work_ && queue_) queue_->remove_work();
  }

  asio::execution_context& query(asio::execution::context_t /*property*/) const noexcept {
    return queue_->context();
  }
  asio::execution::blocking_t query(asio::execution::blocking_t /*property*/) const noexcept {
    if (may_block_) return asio::execution::blocking_t::possibly;
    return asio::execution::blocking_t::never;
  }
  SerialExecutor require(asio::execution::blocking_t::never_t /*property*/) const {
    return {queue_, false, is_work_};
  }
  SerialExecutor require(asio::execution::blocking_t::possibly_t /*property*/) const {
    return {queue_, true, is_work_};
  }
  SerialExecutor require(asio::execution::outstanding_work_t::tracked_t /*property*/) const {
    return {queue_, may_block_, true};
  }
  SerialExecutor require(asio::execution::outstanding_work_t::untracked_t /*property*/) const {
    return {queue_, may_block_, false};
  }

  template <class Function>
  void execute(Function function) const {
    if (may_block_) {
      queue_->dispatch(std::move(function));
    } else {
      queue_->post(std::move(function));
    }
  }

  friend bool operator==(const SerialExecutor&, const SerialExecutor&) noexcept = default;

 private:
  std::shared_ptr<HandlerQueue> queue_;
  bool may_block_;
  bool is_work_;
};

}  // namespace

asio::any_io_executor make_serial_executor(std::shared_ptr<Serializer> serializer) {
  return SerialExecutor(std::make_shared<HandlerQueue>(std::move(serializer)), true, false);
}

}  // namespace warren::detail
