// Readiness callbacks for a file descriptor.
#pragma once

#include <functional>
#include <memory>
#include <utility>

#include <asio/posix/stream_descriptor.hpp>

#include "transport/src/runtime/handler_queue.hpp"

namespace warren::detail {

/// Owns a descriptor and calls back when it is ready, but never after it is destroyed.
class Descriptor {
 public:
  Descriptor(const asio::any_io_executor& executor, int descriptor)
      : queue_(HandlerQueue::of(executor)),
        descriptor_(queue_ ? queue_->outer() : executor, descriptor) {}

  int get() { return descriptor_.native_handle(); }
  /// Expires with this object: for code that goes on after a callback that might destroy it.
  std::weak_ptr<void> life() const { return life_; }

  template <class Callback>
  void when_readable(Callback callback) {
    wait(asio::posix::descriptor_base::wait_read, std::move(callback));
  }

  template <class Callback>
  void when_writable(Callback callback) {
    wait(asio::posix::descriptor_base::wait_write, std::move(callback));
  }

 private:
  template <class Callback>
  void wait(asio::posix::descriptor_base::wait_type type, Callback callback) {
    auto if_alive = [alive = life(), callback] {
      if (!alive.expired()) callback();
    };
    descriptor_.async_wait(type,
                           [queue = queue_, call = std::move(if_alive)](std::error_code) mutable {
                             queue ? queue->enter(call) : call();
                           });
  }

  /// If the executor is that of a node.
  std::shared_ptr<HandlerQueue> queue_;
  asio::posix::stream_descriptor descriptor_;
  std::shared_ptr<void> life_ = std::make_shared<char>();
};

}  // namespace warren::detail
