#include "lib/services/files/receipt_queue.hpp"

namespace warren::detail {
namespace {

std::size_t list_bytes_of(const files::Transfer& transfer) {
  std::size_t bytes = 0;
  for (const files::Omission& item : transfer.left_out)
    bytes += sizeof item + item.name.size() + item.reason.size();
  for (const files::Renaming& item : transfer.renamed)
    bytes += sizeof item + item.name.size() + item.stored_as.size();
  return bytes;
}

}  // namespace

void ReceiptQueue::push(files::Receipt receipt) {
  {
    const std::scoped_lock lock(mutex_);
    if (closed_ || receipts_.size() == capacity) return;
    if (list_bytes_ + list_bytes_of(receipt.transfer) > max_list_bytes) {
      receipt.transfer.left_out = std::vector<files::Omission>();
      receipt.transfer.renamed = std::vector<files::Renaming>();
    }
    list_bytes_ += list_bytes_of(receipt.transfer);
    receipts_.push_back(std::move(receipt));
  }
  changed_.notify();
}

Task<files::Receipt> ReceiptQueue::pop(Node node, std::shared_ptr<ReceiptQueue> queue) {
  for (;;) {
    if (std::optional<files::Receipt> receipt = queue->take()) co_return std::move(*receipt);
    co_await node.run(await_news(queue));
  }
}

void ReceiptQueue::close() {
  {
    const std::scoped_lock lock(mutex_);
    closed_ = true;
    receipts_.clear();
  }
  changed_.notify();
}

std::optional<files::Receipt> ReceiptQueue::take() {
  const std::scoped_lock lock(mutex_);
  if (closed_) throw_aborted();
  if (receipts_.empty()) return std::nullopt;
  files::Receipt receipt = std::move(receipts_.front());
  receipts_.pop_front();
  list_bytes_ -= list_bytes_of(receipt.transfer);
  return receipt;
}

bool ReceiptQueue::has_news() {
  const std::scoped_lock lock(mutex_);
  return closed_ || !receipts_.empty();
}

Task<> ReceiptQueue::await_news(std::shared_ptr<ReceiptQueue> queue) {
  while (!queue->has_news()) co_await queue->changed_.wait();
}

}  // namespace warren::detail
