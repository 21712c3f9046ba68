#include "transport/src/runtime/handler_queue.hpp"

#include <asio/prefer.hpp>
#include <asio/require.hpp>

namespace warren::detail {

/// A dispatched one brings its own handler. One that its context destroys takes a handler along.
class HandlerQueue::Turn {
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

HandlerQueue::HandlerQueue(std::shared_ptr<Serializer> serializer)
    : serializer_(std::move(serializer)),
      posting_(asio::require(outer(), asio::execution::blocking.never)),
      dispatching_(asio::prefer(outer(), asio::execution::blocking.possibly)) {}

void HandlerQueue::post(Handler handler) {
  {
    const std::scoped_lock guard(mutex_);
    waiting_.push_back(std::move(handler));
  }
  posting_.execute(Turn(shared_from_this(), nullptr));
}

void HandlerQueue::dispatch(Handler handler) {
  if (runner_.load(std::memory_order_relaxed) == std::this_thread::get_id()) {
    handler();
  } else {
    dispatching_.execute(Turn(shared_from_this(), std::move(handler)));
  }
}

void HandlerQueue::add_work() {
  if (work_count_++ == 0) update_work();
}

void HandlerQueue::remove_work() {
  if (--work_count_ == 0) update_work();
}

bool HandlerQueue::begin_turn() {
  std::thread::id nobody;
  return runner_.compare_exchange_strong(nobody, std::this_thread::get_id());
}

void HandlerQueue::end_turn() {
  {
    const std::scoped_lock guard(mutex_);
    runner_.store({}, std::memory_order_release);
    if (missed_turns_ == 0) return;
    --missed_turns_;
  }
  posting_.execute(Turn(shared_from_this(), nullptr));
}

void HandlerQueue::run(Handler handler) {
  {
    const std::scoped_lock guard(mutex_);
    if (!begin_turn()) {
      // So that the other threads of a pool go on with other work.
      if (handler) waiting_.push_back(std::move(handler));
      ++missed_turns_;
      return;
    }
    if (!handler) handler = take_oldest();
  }
  const Running running(*this);
  const NodeLock lock(serializer_);
  std::exchange(handler, nullptr)();
}

void HandlerQueue::discard(Handler handler) {
  const NodeLock lock(serializer_);
  std::deque<Handler> dropped;
  const std::scoped_lock guard(mutex_);
  dropped.push_back(handler ? std::move(handler) : take_oldest());
  for (; missed_turns_ > 0; --missed_turns_) dropped.push_back(take_oldest());
}

void HandlerQueue::update_work() {
  const std::scoped_lock guard(mutex_);
  if (work_count_ == 0) {
    work_ = nullptr;
  } else if (!work_) {
    work_ = asio::prefer(posting_, asio::execution::outstanding_work.tracked);
  }
}

HandlerQueue::Handler HandlerQueue::take_oldest() {
  Handler handler = std::move(waiting_.front());
  waiting_.pop_front();
  return handler;
}

}  // namespace warren::detail
