// Readiness callbacks for a file descriptor.
#pragma once

#include <functional>
#include <memory>
#include <utility>

#include <asio/posix/stream_descriptor.hpp>

namespace warren::detail {

/// Owns a descriptor and calls back when it is ready, but never after it is destroyed.
class Descriptor {
 public:
  Descriptor(const asio::any_io_executor& executor, int descriptor)
      : descriptor_(executor, descriptor) {}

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
    descriptor_.async_wait(type, [alive = life(), callback](std::error_code) {
      if (!alive.expired()) callback();
    });
  }

  asio::posix::stream_descriptor descriptor_;
  std::shared_ptr<void> life_ = std::make_shared<char>();
};

}  // namespace warren::detail
