#include "lib/services/files/receipt_queue.hpp"

#include <asio/error.hpp>
#include <asio/use_awaitable.hpp>

namespace warren::detail {

void ReceiptQueue::push(files::Receipt receipt) {
  if (closed_ || receipts_.size() == capacity) return;
  receipts_.push_back(std::move(receipt));
  notify();
}

Task<files::Receipt> ReceiptQueue::pop(std::shared_ptr<ReceiptQueue> queue) {
  while (queue->receipts_.empty() && !queue->closed_) co_await queue->changed();
  if (queue->closed_) throw_aborted();
  files::Receipt receipt = std::move(queue->receipts_.front());
  queue->receipts_.pop_front();
  co_return receipt;
}

void ReceiptQueue::close() {
  closed_ = true;
  receipts_.clear();
  notify();
}

Task<> ReceiptQueue::changed() {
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

void ReceiptQueue::notify() {
  for (std::unique_ptr<Completion>* waiter : std::exchange(waiters_, {})) {
    // The frame may be destroyed without resuming, so no cancellation must find it after this.
    (*waiter)->slot().clear();
    complete(*waiter, {});
  }
}

}  // namespace warren::detail
