// The receipts that wait for the application.
#pragma once

#include <deque>

#include "lib/services/files/condition.hpp"
#include "lib/services/files/frames.hpp"

namespace warren::detail {

class ReceiptQueue {
 public:
  static constexpr std::size_t capacity = 1024;

  explicit ReceiptQueue(asio::any_io_executor executor) : changed_(std::move(executor)) {}

  /// Drops the receipt if there is no room.
  void push(files::Receipt receipt);
  /// Throws `operation_aborted` once closed. Cancelling loses nothing.
  static Task<files::Receipt> pop(std::shared_ptr<ReceiptQueue> queue);
  void close();

 private:
  Condition changed_;
  std::deque<files::Receipt> receipts_;
  bool closed_ = false;
};

}  // namespace warren::detail
