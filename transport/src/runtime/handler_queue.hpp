// Runs the handlers of one node in turn, on any number of threads.
#pragma once

#include <deque>

#include <absl/functional/any_invocable.h>
#include <asio/post.hpp>

#include "transport/src/runtime/serializer.hpp"

namespace warren::detail {

/// What is behind a serial executor. Each waiting handler has one turn on the application's
/// executor, and a turn runs the oldest.
///
/// Asio's strand would not do. It runs handlers in batches, which reorders them with the
/// application's own on one thread, and it must not outlive its context, as a handle may.
class HandlerQueue : public std::enable_shared_from_this<HandlerQueue> {
 public:
  using Handler = absl::AnyInvocable<void()>;

  explicit HandlerQueue(std::shared_ptr<Serializer> serializer);
  /// Null for any other kind of executor.
  static std::shared_ptr<HandlerQueue> of(const asio::any_io_executor& executor);

  /// The application's, and the same for posting.
  const asio::any_io_executor& outer() const { return serializer_->executor(); }
  const asio::any_io_executor& posting() const { return posting_; }

  void post(Handler handler);
  void dispatch(Handler handler);
  /// For a handler of the application's executor: runs `callback` as one of the node's, at once
  /// unless another thread is running one. This spares each packet the way through the queue.
  template <class Callback>
  void enter(Callback& callback) {
    if (!begin_turn()) {
      post(std::move(callback));
      return;
    }
    const Running running(*this);
    const NodeLock lock(serializer_);
    callback();
  }

  /// The application's executor has work while any that was added here is left.
  void add_work();
  void remove_work();

 private:
  class Turn;

  /// Ends a turn, also one whose handler throws.
  struct Running {
    explicit Running(HandlerQueue& owner) : queue(owner) {}
    Running(const Running&) = delete;
    Running& operator=(const Running&) = delete;
    ~Running() { queue.end_turn(); }

    HandlerQueue& queue;
  };

  bool begin_turn();
  void end_turn();
  void run(Handler handler);
  void discard(Handler handler);
  void update_work();
  Handler take_oldest();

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

/// A cheaper `asio::post`, for a callback that may overtake others and owns nothing of the node.
template <class Callback>
void post_unordered(const asio::any_io_executor& executor, Callback callback) {
  std::shared_ptr<HandlerQueue> queue = HandlerQueue::of(executor);
  if (!queue) {
    asio::post(executor, std::move(callback));
    return;
  }
  const asio::any_io_executor& posting = queue->posting();
  posting.execute(
      [inside = std::move(queue), call = std::move(callback)]() mutable { inside->enter(call); });
}

}  // namespace warren::detail
