#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

void TimerQueue::run(Time now) {
  const std::uint64_t first_new = next_order_;
  while (next() <= now && heap_.front().order < first_new) {
    Timer& timer = *heap_.front().timer;
    remove(timer);
    const std::function<void()> callback = timer.callback_;
    callback();
  }
}

void TimerQueue::insert(Timer& timer, Time deadline) {
  const bool earlier = deadline < next();
  if (timer.index_ == Timer::idle) {
    timer.index_ = heap_.size();
    heap_.emplace_back();
  }
  settle(timer.index_, {deadline, next_order_++, &timer});
  if (earlier) on_earlier_(deadline);
}

void TimerQueue::remove(Timer& timer) {
  const std::size_t index = timer.index_;
  timer.index_ = Timer::idle;
  const Slot last = heap_.back();
  heap_.pop_back();
  if (index < heap_.size()) settle(index, last);
}

void TimerQueue::settle(std::size_t index, Slot slot) {
  const auto fill_from = [&](std::size_t from) {
    heap_[index] = heap_[from];
    heap_[index].timer->index_ = index;
    index = from;
  };
  while (index > 0 && slot.before(heap_[(index - 1) / 2])) fill_from((index - 1) / 2);
  for (std::size_t child = 2 * index + 1; child < heap_.size(); child = 2 * index + 1) {
    if (child + 1 < heap_.size() && heap_[child + 1].before(heap_[child])) ++child;
    if (!heap_[child].before(slot)) break;
    fill_from(child);
  }
  heap_[index] = slot;
  slot.timer->index_ = index;
}

void Timer::set(Time deadline) {
  if (deadline == never) {
    cancel();
  } else {
    queue_.insert(*this, deadline);
  }
}

void Timer::cancel() {
  if (index_ != idle) queue_.remove(*this);
}

}  // namespace warren::detail
