// Keeps the threads that run or call one node out of each other's way.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>

#include <asio/any_io_executor.hpp>

namespace warren::detail {

/// The lock over all the state of one node. Its handlers hold it as they run, and so does each call
/// of the public API. A strand alone would not do: a call that returns a value, or a destructor,
/// cannot wait for an executor that may not be running.
class Serializer {
 public:
  explicit Serializer(asio::any_io_executor executor) : executor_(std::move(executor)) {}

  /// The one that the application gave. Its handlers do not hold the lock.
  const asio::any_io_executor& executor() const { return executor_; }

 private:
  friend class NodeLock;

  /// Returns the thread that lent the lock, or no thread if the mutex was taken.
  std::thread::id lock_beside_another();

  asio::any_io_executor executor_;
  std::mutex mutex_;
  std::atomic<std::thread::id> owner_;
};

/// An executor on top of the application's, whose handlers hold the lock and run one at a time, in
/// order. On one thread each runs exactly when it would have without this.
asio::any_io_executor make_serial_executor(std::shared_ptr<Serializer> serializer);

/// Holds a node's lock for a scope, which costs nothing more if the thread has it already.
/// A coroutine that holds one may suspend only in `AsyncEvent::wait(lock)`.
///
/// Code that runs inside one node may call another, and the reverse at the same time. The thread
/// that would complete such a deadlock borrows the lock from its waiting owner, which is as if the
/// owner had made the call.
class NodeLock {
 public:
  explicit NodeLock(std::shared_ptr<Serializer> serializer) : serializer_(std::move(serializer)) {
    lock();
  }
  NodeLock(const NodeLock&) = delete;
  NodeLock& operator=(const NodeLock&) = delete;
  ~NodeLock() { unlock(); }

  /// Each does nothing if it is so already.
  void lock();
  void unlock();

 private:
  std::shared_ptr<Serializer> serializer_;
  bool taken_ = false;
  std::thread::id lender_;
};

/// Shares `object` so that it is destroyed under the lock, whichever thread lets go of it last.
/// The state behind each public handle is made this way.
template <class Object>
std::shared_ptr<Object> share_locked(std::shared_ptr<Serializer> serializer,
                                     std::unique_ptr<Object> object) {
  auto destroy = [serializer = std::move(serializer)](Object* last) mutable {
    const NodeLock lock(std::move(serializer));
    const std::unique_ptr<Object> owner(last);
  };
  return {object.release(), std::move(destroy)};
}

/// The same, for an object that is also constructed under the lock.
template <class Object, class... Arguments>
std::shared_ptr<Object> make_locked(const std::shared_ptr<Serializer>& serializer,
                                    Arguments&&... arguments) {
  const NodeLock lock(serializer);
  return share_locked(serializer, std::make_unique<Object>(std::forward<Arguments>(arguments)...));
}

}  // namespace warren::detail
