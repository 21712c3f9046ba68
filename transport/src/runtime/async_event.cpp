#include "transport/src/runtime/async_event.hpp"

#include <utility>

#include <asio/error.hpp>
#include <asio/use_awaitable.hpp>

#include <warren/completion.hpp>

namespace warren::detail {

/// Lives in the frame of the coroutine that waits.
struct AsyncEvent::Waiter {
  explicit Waiter(AsyncEvent& owner) : signal(&owner) {}
  Waiter(const Waiter&) = delete;
  Waiter& operator=(const Waiter&) = delete;

  /// The frame may be destroyed without resuming, so no cancellation must find it after this.
  void wake(std::error_code error, bool notified) {
    completion->slot().clear();
    finish(error, notified);
  }

  void finish(std::error_code error, bool notified) {
    std::erase(signal->waiters_, this);
    timer.reset();
    complete(completion, error, notified ? 1 : 0);
  }

  AsyncEvent* signal;
  std::optional<Timer> timer;
  std::unique_ptr<Completion> completion;
};

AsyncEvent::~AsyncEvent() {
  for (Waiter* waiter : std::exchange(waiters_, {})) {
    waiter->wake(asio::error::operation_aborted, false);
  }
}

void AsyncEvent::notify() {
  if (waiters_.empty()) return;
  for (Waiter* waiter : std::exchange(waiters_, {})) waiter->wake({}, true);
}

Task<bool> AsyncEvent::wait(Time deadline) {
  Waiter waiter(*this);
  auto begin = [this, &waiter, deadline](auto handler) {
    waiter.completion = make_completion(std::move(handler), runtime_.executor());
    waiters_.push_back(&waiter);
    if (deadline != never) {
      waiter.timer.emplace(runtime_.timers(), [&waiter] { waiter.wake({}, false); });
      waiter.timer->set(deadline);
    }
    if (asio::cancellation_slot slot = waiter.completion->slot(); slot.is_connected()) {
      slot.assign([pending = &waiter](asio::cancellation_type) mutable {
        if (pending != nullptr)
          std::exchange(pending, nullptr)->finish(asio::error::operation_aborted, false);
      });
    }
  };
  const std::size_t notified =
      co_await asio::async_initiate<const asio::use_awaitable_t<>&,
                                    void(std::error_code, std::size_t)>(begin, asio::use_awaitable);
  // A cancellation that came after the wake-up must not let the caller go on: what it refers to
  // may be gone.
  const asio::cancellation_state state = co_await asio::this_coro::cancellation_state;
  if (state.cancelled() != asio::cancellation_type::none) throw_aborted();
  co_return notified != 0;
}

Task<> sleep(Runtime& runtime, Duration duration) {
  AsyncEvent nothing(runtime);
  co_await nothing.wait(runtime.now() + duration);
}

}  // namespace warren::detail
