// The receipts that wait for the application.
#pragma once

#include <deque>
#include <mutex>

#include "lib/services/files/condition.hpp"
#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// `pop` is for any thread. `push` and `close` are called inside the node.
class ReceiptQueue {
 public:
  static constexpr std::size_t capacity = 1024;
  /// Beyond this, a receipt loses its lists of items, and keeps its counts.
  static constexpr std::size_t max_list_bytes = 64 << 20;

  explicit ReceiptQueue(asio::any_io_executor executor) : changed_(std::move(executor)) {}

  /// Drops the receipt if there is no room.
  void push(files::Receipt receipt);
  /// Throws `operation_aborted` once closed. Cancelling loses nothing.
  static Task<files::Receipt> pop(Node node, std::shared_ptr<ReceiptQueue> queue);
  void close();

 private:
  /// Throws once closed.
  std::optional<files::Receipt> take();
  bool has_news();
  static Task<> await_news(std::shared_ptr<ReceiptQueue> queue);

  Condition changed_;
  /// For what follows. It is never held across a call into the node.
  std::mutex mutex_;
  std::deque<files::Receipt> receipts_;
  std::size_t list_bytes_ = 0;
  bool closed_ = false;
};

}  // namespace warren::detail
