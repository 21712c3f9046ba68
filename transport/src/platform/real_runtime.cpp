#include "transport/src/platform/real_runtime.hpp"

namespace warren::detail {
namespace {

/// The alarm's clock stands still while the host is suspended, and `now` does not. This is the
/// longest that timers which fell due meanwhile wait after waking.
constexpr Duration longest_alarm = 2s;

Key fresh_seed() {
  Key seed{};
  system_random(seed);
  return seed;
}

}  // namespace

RealRuntime::RealRuntime(const asio::any_io_executor& executor)
    : serializer_(std::make_shared<Serializer>(executor)),
      executor_(make_serial_executor(serializer_)),
      alarm_(executor_),
      timers_([this](Time time) { wake_at(time); }),
      random_(fresh_seed()) {}

std::chrono::milliseconds RealRuntime::wall_time() {
  return std::chrono::duration_cast<std::chrono::milliseconds>(
      std::chrono::system_clock::now().time_since_epoch());
}

void RealRuntime::rest() {
  armed_for_ = never;
  alarm_.cancel();
  wake_at(timers_.next());
}

/// Setting the alarm is a system call, so one that is merely early is left to ring.
void RealRuntime::wake_at(Time time) {
  if (time >= armed_for_ || firing_) return;
  const Time present = now();
  armed_for_ = std::min(time, present + longest_alarm);
  alarm_.expires_after(armed_for_ - present);
  alarm_.async_wait([this, alive = std::weak_ptr(life_)](std::error_code error) {
    if (!error && !alive.expired()) fire();
  });
}

void RealRuntime::fire() {
  const std::weak_ptr alive = life_;
  firing_ = true;
  const OnExit rearm([this, &alive] {
    if (alive.expired()) return;
    firing_ = false;
    armed_for_ = never;
    wake_at(timers_.next());
  });
  timers_.run(now());
}

}  // namespace warren::detail
