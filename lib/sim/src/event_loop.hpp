// Runs the handlers of a simulated world.
#pragma once

#include <chrono>
#include <utility>

#include <asio/any_io_executor.hpp>
#include <asio/io_context.hpp>

namespace warren::detail {

class EventLoop {
 public:
  EventLoop();

  const asio::any_io_executor& executor() const { return executor_; }
  /// These three return whether they ran a handler. The first runs all that are ready.
  bool poll();
  bool poll_one();
  bool run_one_for(std::chrono::nanoseconds limit);

 private:
  asio::io_context io_{1};
  asio::any_io_executor executor_;
};

}  // namespace warren::detail
