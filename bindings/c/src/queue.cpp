#include "bindings/c/src/queue.hpp"

#include "bindings/c/src/arguments.hpp"

namespace warren::c {
namespace {

constexpr std::size_t max_queued_calls = 65'536;

}  // namespace

void Queue::add(std::uint64_t tag, std::shared_ptr<Call> call) {
  const std::scoped_lock lock(mutex_);
  if (closed_) fail_as_closed();
  if (calls_.size() >= max_queued_calls)
    fail(WARREN_ERROR_LIMIT_REACHED, "the queue has 65,536 calls under way");
  if (!calls_.try_emplace(tag, std::move(call)).second)
    fail(WARREN_ERROR_INVALID_ARGUMENT, "the queue has a call with this tag under way");
}

void Queue::withdraw(std::uint64_t tag) {
  const std::scoped_lock lock(mutex_);
  calls_.erase(tag);
  settled_.notify_all();
}

void Queue::complete(std::uint64_t tag) {
  const std::scoped_lock lock(mutex_);
  completed_.push_back(tag);
  if (completed_.size() == 1) readable_->set();
  settled_.notify_all();
}

void Queue::cancel(std::uint64_t tag) {
  const std::scoped_lock lock(mutex_);
  const auto found = calls_.find(tag);
  if (found != calls_.end() && found->second) found->second->cancel();
}

bool Queue::take(warren_completion& completion) {
  std::unique_lock lock(mutex_);
  if (closed_) fail_as_closed();
  if (completed_.empty()) return false;
  completion = {.tag = completed_.front()};
  completed_.pop_front();
  if (completed_.empty()) readable_->clear();
  const std::shared_ptr<Call> call = std::move(calls_.extract(completion.tag).mapped());
  lock.unlock();
  if (call) {
    const Outcome& outcome = call->take_outcome();
    completion.error = report(outcome);
    completion.system_error = outcome.system_error;
  }
  return true;
}

std::vector<warren_handle> Queue::close() {
  std::unique_lock lock(mutex_);
  closed_ = true;
  for (const auto& [tag, call] : calls_) {
    if (call) call->cancel();
  }
  settled_.wait(lock, [this] { return completed_.size() == calls_.size(); });
  readable_.reset();
  const auto calls = std::exchange(calls_, {});
  lock.unlock();
  std::vector<warren_handle> unclaimed;
  for (const auto& [tag, call] : calls) {
    if (!call) continue;
    call->take_outcome();
    if (const warren_handle handle = call->take_back_handle()) unclaimed.push_back(handle);
  }
  return unclaimed;
}

extern "C" int warren_queue_open(warren_handle* queue, int* descriptor) {
  return guarded([&] {
    cleared(queue, "queue");
    *required(descriptor, "descriptor") = -1;
    ReservedHandle handle;
    const auto made = std::make_shared<Queue>();
    *descriptor = made->descriptor();
    handle.assign(made);
    *queue = handle.get();
  });
}

extern "C" int warren_queue_next(warren_handle queue, warren_completion* completion) {
  return guarded([&] {
    required(completion, "completion");
    return find_queue(queue)->take(*completion) ? WARREN_OK : WARREN_PENDING;
  });
}

extern "C" int warren_cancel(warren_handle queue, uint64_t tag) {
  return guarded([&] { find_queue(queue)->cancel(tag); });
}

}  // namespace warren::c
