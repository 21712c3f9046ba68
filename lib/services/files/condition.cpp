#include "lib/services/files/condition.hpp"

#include <asio/error.hpp>
#include <asio/use_awaitable.hpp>

namespace warren::detail {

Task<> Condition::wait() {
  std::unique_ptr<Completion> waiter;
  auto begin = [this, &waiter](auto handler) {
    waiter = make_completion(std::move(handler), executor_);
    waiters_.push_back(&waiter);
    if (asio::cancellation_slot slot = waiter->slot(); slot.is_connected()) {
      slot.assign([this, pending = &waiter](asio::cancellation_type) mutable {
        if (pending == nullptr) return;
        std::erase(waiters_, pending);
        complete(*std::exchange(pending, nullptr), asio::error::operation_aborted);
      });
    }
  };
  co_await asio::async_initiate<const asio::use_awaitable_t<>&, void(std::error_code, std::size_t)>(
      begin, asio::use_awaitable);
  co_await cancellation_point();
}

void Condition::notify() {
  for (std::unique_ptr<Completion>* waiter : std::exchange(waiters_, {})) {
    // The frame may be destroyed without resuming, so no cancellation must find it after this.
    (*waiter)->slot().clear();
    complete(*waiter, {});
  }
}

}  // namespace warren::detail
