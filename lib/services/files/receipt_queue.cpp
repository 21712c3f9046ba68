#include "lib/services/files/receipt_queue.hpp"

namespace warren::detail {

void ReceiptQueue::push(files::Receipt receipt) {
  if (closed_ || receipts_.size() == capacity) return;
  receipts_.push_back(std::move(receipt));
  changed_.notify();
}

Task<files::Receipt> ReceiptQueue::pop(std::shared_ptr<ReceiptQueue> queue) {
  while (queue->receipts_.empty() && !queue->closed_) co_await queue->changed_.wait();
  if (queue->closed_) throw_aborted();
  files::Receipt receipt = std::move(queue->receipts_.front());
  queue->receipts_.pop_front();
  co_return receipt;
}

void ReceiptQueue::close() {
  closed_ = true;
  receipts_.clear();
  changed_.notify();
}

}  // namespace warren::detail
