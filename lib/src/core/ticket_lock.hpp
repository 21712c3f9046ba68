// A fair lock for coroutines on any threads, which needs no node.
#pragma once

#include <list>
#include <memory>
#include <mutex>

#include <warren/completion.hpp>

#include "transport/src/runtime/coroutine.hpp"

namespace warren::detail {

/// The oldest ticket that has not been released holds the lock.
class TicketLock {
 public:
  struct Ticket {
    /// It held the lock from the start, and need not wait.
    bool at_once = false;
    std::unique_ptr<Completion> waiter;
  };

  explicit TicketLock(std::size_t max_tickets) : max_tickets_(max_tickets) {}

  /// Null if too many are out.
  std::shared_ptr<Ticket> take();
  /// Until the ticket holds the lock. `executor` is for a caller that has none of its own.
  static Task<> wait(std::shared_ptr<TicketLock> self, std::shared_ptr<Ticket> ticket,
                     asio::any_io_executor executor);
  /// Once for each ticket, whether it has held the lock or not.
  void release(const std::shared_ptr<Ticket>& ticket);

 private:
  const std::size_t max_tickets_;
  std::mutex mutex_;
  std::list<std::shared_ptr<Ticket>> tickets_;
};

}  // namespace warren::detail
