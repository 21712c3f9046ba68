// A node's queue of handlers, as an Asio executor.
#include <asio/execution.hpp>
#include <asio/query.hpp>

#include "transport/src/runtime/handler_queue.hpp"

namespace warren::detail {
namespace {

class SerialExecutor {
 public:
  SerialExecutor(std::shared_ptr<HandlerQueue> queue, bool may_block, bool is_work) noexcept
      : queue_(std::move(queue)), may_block_(may_block), is_work_(is_work) {
    if (is_work_) queue_->add_work();
  }
  SerialExecutor(const SerialExecutor& other) noexcept
      : SerialExecutor(other.queue_, other.may_block_, other.is_work_) {}
  SerialExecutor(SerialExecutor&&) noexcept = default;
  SerialExecutor& operator=(const SerialExecutor&) = delete;
  ~SerialExecutor() {
    if (is_work_ && queue_) queue_->remove_work();
  }

  asio::execution_context& query(asio::execution::context_t /*property*/) const noexcept {
    return asio::query(queue_->outer(), asio::execution::context);
  }
  asio::execution::blocking_t query(asio::execution::blocking_t /*property*/) const noexcept {
    if (may_block_) return asio::execution::blocking_t::possibly;
    return asio::execution::blocking_t::never;
  }
  SerialExecutor require(asio::execution::blocking_t::never_t /*property*/) const {
    return {queue_, false, is_work_};
  }
  SerialExecutor require(asio::execution::blocking_t::possibly_t /*property*/) const {
    return {queue_, true, is_work_};
  }
  SerialExecutor require(asio::execution::outstanding_work_t::tracked_t /*property*/) const {
    return {queue_, may_block_, true};
  }
  SerialExecutor require(asio::execution::outstanding_work_t::untracked_t /*property*/) const {
    return {queue_, may_block_, false};
  }

  template <class Function>
  void execute(Function function) const {
    if (may_block_) {
      queue_->dispatch(std::move(function));
    } else {
      queue_->post(std::move(function));
    }
  }

  const std::shared_ptr<HandlerQueue>& queue() const { return queue_; }
  friend bool operator==(const SerialExecutor&, const SerialExecutor&) noexcept = default;

 private:
  std::shared_ptr<HandlerQueue> queue_;
  bool may_block_;
  bool is_work_;
};

}  // namespace

std::shared_ptr<HandlerQueue> HandlerQueue::of(const asio::any_io_executor& executor) {
  if (executor.target_type() != typeid(SerialExecutor)) return nullptr;
  return executor.target<SerialExecutor>()->queue();
}

asio::any_io_executor make_serial_executor(std::shared_ptr<Serializer> serializer) {
  return SerialExecutor(std::make_shared<HandlerQueue>(std::move(serializer)), true, false);
}

}  // namespace warren::detail
