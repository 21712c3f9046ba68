#include "bindings/c/src/call.hpp"

#include <asio/bind_cancellation_slot.hpp>
#include <asio/co_spawn.hpp>

#include "bindings/c/src/queue.hpp"

namespace warren::c {
namespace {

// A century, which the clock can still add.
constexpr std::uint64_t longest_timeout_ms = 100ULL * 365 * 24 * 3600 * 1000;

}  // namespace

std::optional<Deadline> deadline_of(const warren_wait* wait) {
  if (wait == nullptr || wait->timeout_ms == 0) return std::nullopt;
  return Deadline::clock::now() +
         std::chrono::milliseconds(std::min(wait->timeout_ms, longest_timeout_ms));
}

Call::Call(std::shared_ptr<NodeThread> thread, std::shared_ptr<Resource> target)
    : thread_(std::move(thread)), target_(std::move(target)) {}

void Call::yields(warren_handle* result) {
  reserved_.emplace();
  result_ = result;
}

int Call::run(const warren_wait* wait, Work work) {
  work_ = std::move(work);
  if (wait != nullptr) wait_ = *wait;
  if (wait_.queue != 0) {
    queue_ = find_queue(wait_.queue);
    queue_->add(wait_.tag, shared_from_this());
  }
  try {
    if (closed_handle_ != 0 && !remove_handle(closed_handle_)) fail_as_closed();
    if (!thread_->post([self = shared_from_this()] { self->begin(); })) fail_as_closed();
  } catch (...) {
    if (queue_) queue_->withdraw(wait_.tag);
    throw;
  }
  if (wait_.queue != 0) return WARREN_PENDING;
  std::unique_lock lock(mutex_);
  completion_.wait(lock, [this] { return completed_; });
  lock.unlock();
  return report(take_outcome());
}

void Call::cancel() {
  thread_->post([self = shared_from_this()] { self->interrupt(WARREN_ERROR_CANCELLED); });
}

const Outcome& Call::take_outcome() {
  if (ends_node_) thread_->join();
  return outcome_;
}

warren_handle Call::take_back_handle() {
  if (yielded_ != 0) *result_ = 0;
  return std::exchange(yielded_, 0);
}

void Call::interrupt(int error) {
  if (interruption_ == WARREN_OK) interruption_ = error;
  if (awaiting_) cancellation_.emit(asio::cancellation_type::terminal);
}

void Call::begin() noexcept {
  try {
    if (target_ && !target_->is_open()) fail_as_closed();
    Task task = work_(*this);
    if (!task.valid()) return finish(nullptr);
    const std::shared_ptr<Call> self = shared_from_this();
    if (target_) target_->calls.insert(this);
    if (const std::optional<Deadline> deadline = deadline_of(&wait_)) {
      timer_.emplace(thread_->executor(), *deadline).async_wait([self](std::error_code stopped) {
        if (!stopped) self->interrupt(WARREN_ERROR_TIMED_OUT);
      });
    }
    awaiting_ = true;
    const auto on_end = [self](const std::exception_ptr& exception) { self->finish(exception); };
    asio::co_spawn(thread_->executor(), std::move(task),
                   asio::bind_cancellation_slot(cancellation_.slot(), on_end));
    // A cancellation from another thread can overtake the call.
    if (interruption_ != WARREN_OK) interrupt(interruption_);
  } catch (...) {
    finish(std::current_exception());
  }
}

void Call::finish(const std::exception_ptr& exception) {
  awaiting_ = false;
  work_ = nullptr;
  timer_.reset();
  reserved_.reset();
  if (target_) target_->calls.erase(this);
  outcome_ = outcome_of(exception);
  if (outcome_.error == WARREN_ERROR_CANCELLED)
    outcome_ = {interruption_ != WARREN_OK ? interruption_ : WARREN_ERROR_CANCELLED};
  if (ends_node_) {
    thread_->end([self = shared_from_this()] { self->complete(); });
  } else {
    complete();
  }
}

void Call::complete() {
  if (queue_) return queue_->complete(wait_.tag);
  {
    const std::scoped_lock lock(mutex_);
    completed_ = true;
  }
  completion_.notify_one();
}

}  // namespace warren::c
