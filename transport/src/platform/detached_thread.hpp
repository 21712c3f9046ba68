// A thread that nobody waits for.
#pragma once

#include <memory>
#include <mutex>
#include <thread>
#include <utility>

namespace warren::detail {

/// `body` begins once its thread is detached. In MinGW, a thread that ends while it is being
/// detached can make a later thread run nothing.
template <class Body>
void run_detached(Body body) {
  const auto starting = std::make_shared<std::mutex>();
  const std::scoped_lock lock(*starting);
  std::thread([starting, call = std::move(body)]() mutable {
    {
      const std::scoped_lock started(*starting);
    }
    call();
  }).detach();
}

}  // namespace warren::detail
