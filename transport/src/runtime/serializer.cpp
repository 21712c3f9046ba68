#include "transport/src/runtime/serializer.hpp"

#include <chrono>
#include <map>

namespace warren::detail {
namespace {

constexpr std::chrono::microseconds lock_retry_pause(50);

thread_local std::size_t node_locks_held = 0;

/// The threads that hold one node's lock and wait for another's.
struct LockWaiters {
  std::mutex mutex;
  std::map<std::thread::id, const Serializer*> wanted;
};

LockWaiters& lock_waiters() {
  static LockWaiters waiters;
  return waiters;
}

}  // namespace

std::thread::id Serializer::lock_beside_another() {
  const std::thread::id self = std::this_thread::get_id();
  LockWaiters& waiters = lock_waiters();
  for (;; std::this_thread::sleep_for(lock_retry_pause)) {
    const std::scoped_lock guard(waiters.mutex);
    waiters.wanted.erase(self);
    if (mutex_.try_lock()) return {};
    std::thread::id blocker = owner_;
    for (std::size_t step = 0; step < waiters.wanted.size(); ++step) {
      const auto next = waiters.wanted.find(blocker);
      if (next == waiters.wanted.end()) break;
      blocker = next->second->owner_;
      // The owner cannot go on before this thread has left the node that it came from.
      if (blocker == self) return owner_.exchange(self);
    }
    waiters.wanted[self] = this;
  }
}

void NodeLock::lock() {
  const std::thread::id self = std::this_thread::get_id();
  if (serializer_->owner_.load(std::memory_order_relaxed) == self) return;
  lender_ = {};
  if (node_locks_held == 0) {
    serializer_->mutex_.lock();
  } else if (!serializer_->mutex_.try_lock()) {
    lender_ = serializer_->lock_beside_another();
  }
  serializer_->owner_.store(self, std::memory_order_relaxed);
  ++node_locks_held;
  taken_ = true;
}

void NodeLock::unlock() {
  if (!std::exchange(taken_, false)) return;
  --node_locks_held;
  serializer_->owner_.store(lender_, std::memory_order_relaxed);
  // Last: another thread may then resume and end the coroutine whose frame holds this object.
  if (lender_ == std::thread::id()) serializer_->mutex_.unlock();
}

}  // namespace warren::detail
