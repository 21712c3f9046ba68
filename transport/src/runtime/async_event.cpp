#include "transport/src/runtime/async_event.hpp"

#include <utility>

#include <asio/error.hpp>
#include <asio/use_awaitable.hpp>

#include <warren/completion.hpp>

namespace warren::detail {

/// Held by the frame of the coroutine that waits. That may be destroyed without resuming, and a
/// cancellation may come later still.
struct AsyncEvent::Waiter {
  explicit Waiter(AsyncEvent& owner) : signal(&owner), serializer(owner.runtime_.serializer()) {}

  void finish(std::error_code error, bool notified) {
    if (!completion) return;
    std::erase(signal->waiters_, this);
    timer.reset();
    complete(completion, error, notified ? 1 : 0);
  }

  AsyncEvent* signal;
  std::shared_ptr<Serializer> serializer;
  std::optional<Timer> timer;
  std::unique_ptr<Completion> completion;
};

AsyncEvent::~AsyncEvent() {
  for (Waiter* waiter : std::exchange(waiters_, {})) {
    waiter->finish(asio::error::operation_aborted, false);
  }
}

void AsyncEvent::notify() {
  if (waiters_.empty()) return;
  for (Waiter* waiter : std::exchange(waiters_, {})) waiter->finish({}, true);
}

Task<bool> AsyncEvent::suspend(NodeLock* lock, Time deadline) {
  const auto waiter = std::make_shared<Waiter>(*this);
  const OnExit relock([lock] {
    if (lock != nullptr) lock->lock();
  });
  auto begin = [this, &waiter, lock, deadline](auto handler) {
    waiter->completion = make_completion(std::move(handler), waiter->serializer->executor());
    waiters_.push_back(waiter.get());
    if (deadline != never) {
      waiter->timer.emplace(runtime_.timers(), [due = waiter.get()] { due->finish({}, false); });
      waiter->timer->set(deadline);
    }
    if (asio::cancellation_slot slot = waiter->completion->slot(); slot.is_connected()) {
      slot.assign([weak = std::weak_ptr(waiter)](asio::cancellation_type) {
        const std::shared_ptr<Waiter> pending = weak.lock();
        if (!pending) return;
        const NodeLock cancelling(pending->serializer);
        pending->finish(asio::error::operation_aborted, false);
      });
    }
    if (lock != nullptr) lock->unlock();
  };
  const std::size_t notified =
      co_await asio::async_initiate<const asio::use_awaitable_t<>&,
                                    void(std::error_code, std::size_t)>(begin, asio::use_awaitable);
  if (lock != nullptr) lock->lock();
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
