#include "lib/src/core/ticket_lock.hpp"

#include <algorithm>

#include <asio/error.hpp>
#include <asio/use_awaitable.hpp>

namespace warren::detail {

std::shared_ptr<TicketLock::Ticket> TicketLock::take() {
  const std::scoped_lock lock(mutex_);
  if (tickets_.size() >= max_tickets_) return nullptr;
  return tickets_.emplace_back(std::make_shared<Ticket>(Ticket{tickets_.empty()}));
}

Task<> TicketLock::wait(std::shared_ptr<TicketLock> self, std::shared_ptr<Ticket> ticket,
                        asio::any_io_executor executor) {
  auto begin = [&](auto handler) {
    // Out of the frame, which another thread may end before this has returned.
    const std::shared_ptr<TicketLock> state = std::move(self);
    const std::scoped_lock lock(state->mutex_);
    ticket->waiter = make_completion(std::move(handler), executor);
    if (asio::cancellation_slot slot = ticket->waiter->slot(); slot.is_connected()) {
      slot.assign([weak = std::weak_ptr(state),
                   weak_ticket = std::weak_ptr(ticket)](asio::cancellation_type) {
        const auto owner = weak.lock();
        const auto waiting = weak_ticket.lock();
        if (!owner || !waiting) return;
        const std::scoped_lock cancelling(owner->mutex_);
        complete(waiting->waiter, asio::error::operation_aborted);
      });
    }
    if (state->tickets_.front() == ticket) complete(ticket->waiter, {});
  };
  co_await asio::async_initiate<const asio::use_awaitable_t<>&, void(std::error_code, std::size_t)>(
      begin, asio::use_awaitable);
}

void TicketLock::release(const std::shared_ptr<Ticket>& ticket) {
  const std::scoped_lock lock(mutex_);
  tickets_.erase(std::ranges::find(tickets_, ticket));
  if (!tickets_.empty()) complete(tickets_.front()->waiter, {});
}

}  // namespace warren::detail
