// What each runtime on a real system has: the node's executor, its alarm, and randomness.
#pragma once

#include <asio/steady_timer.hpp>

#include "transport/src/runtime/runtime.hpp"

namespace warren::detail {

class RealRuntime : public Runtime {
 public:
  explicit RealRuntime(const asio::any_io_executor& executor);

  const std::shared_ptr<Serializer>& serializer() final { return serializer_; }
  asio::any_io_executor executor() final { return executor_; }
  std::chrono::milliseconds wall_time() final;
  TimerQueue& timers() final { return timers_; }
  void rest() final;
  Random& random() final { return random_; }

 private:
  void wake_at(Time time);
  void fire();

  std::shared_ptr<Serializer> serializer_;
  asio::any_io_executor executor_;
  asio::steady_timer alarm_;
  Time armed_for_ = never;
  bool firing_ = false;
  TimerQueue timers_;
  Random random_;
  std::shared_ptr<void> life_ = std::make_shared<char>();
};

}  // namespace warren::detail
