// Time types, and timers on the runtime's clock.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <vector>

namespace warren::detail {

using namespace std::chrono_literals;

using Duration = std::chrono::nanoseconds;
/// A reading of `Runtime::now()`. It means nothing to another node.
using Time = std::chrono::time_point<std::chrono::steady_clock, Duration>;
inline constexpr Time never = Time::max();

class Timer;

/// Many timers behind one deadline. Equal deadlines fire in the order in which they were set.
class TimerQueue {
 public:
  /// `on_earlier` is told when the first deadline moves forward.
  explicit TimerQueue(std::function<void(Time)> on_earlier) : on_earlier_(std::move(on_earlier)) {}

  Time next() const { return heap_.empty() ? never : heap_.front().deadline; }
  /// Fires what is due. Timers that this sets wait for the next call, so none can starve the rest.
  void run(Time now);

 private:
  friend class Timer;
  struct Slot {
    Time deadline;
    std::uint64_t order;
    Timer* timer;
    bool before(const Slot& other) const {
      return deadline != other.deadline ? deadline < other.deadline : order < other.order;
    }
  };

  void insert(Timer& timer, Time deadline);
  void remove(Timer& timer);
  void settle(std::size_t index, Slot slot);

  std::function<void(Time)> on_earlier_;
  std::vector<Slot> heap_;
  std::uint64_t next_order_ = 0;
};

/// A callback at a time. The callback may set, cancel or destroy its timer.
class Timer {
 public:
  Timer(TimerQueue& queue, std::function<void()> callback)
      : queue_(queue), callback_(std::move(callback)) {}
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;
  ~Timer() { cancel(); }

  /// Replaces the deadline; `never` cancels.
  void set(Time deadline);
  void set_if_earlier(Time time) {
    if (time < deadline()) set(time);
  }
  void cancel();
  Time deadline() const { return index_ == idle ? never : queue_.heap_[index_].deadline; }

 private:
  friend class TimerQueue;
  static constexpr std::size_t idle = SIZE_MAX;

  TimerQueue& queue_;
  std::function<void()> callback_;
  std::size_t index_ = idle;
};

}  // namespace warren::detail
