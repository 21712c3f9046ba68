#pragma once

#include <cstddef>
#include <memory>
#include <system_error>
#include <utility>

#include <asio/any_io_executor.hpp>
#include <asio/associated_cancellation_slot.hpp>
#include <asio/associated_executor.hpp>
#include <asio/dispatch.hpp>
#include <asio/post.hpp>

// Not part of the API: this carries a completion handler from Stream's templates to compiled code.
namespace warren::detail {

class Completion {
 public:
  Completion() = default;
  Completion(const Completion&) = delete;
  Completion& operator=(const Completion&) = delete;
  virtual ~Completion() = default;

  virtual asio::cancellation_slot slot() = 0;
  /// Calls the handler later, never from inside this call. `self` owns this object.
  virtual void post(std::unique_ptr<Completion> self, std::error_code error, std::size_t size) = 0;
};

template <class Handler>
class CompletionOf final : public Completion {
 public:
  CompletionOf(Handler handler, const asio::any_io_executor& executor)
      : executor_(executor),
        work_(asio::prefer(asio::get_associated_executor(handler, executor),
                           asio::execution::outstanding_work.tracked)),
        handler_(std::move(handler)) {}

  asio::cancellation_slot slot() override {
    return asio::get_associated_cancellation_slot(handler_);
  }

  void post(std::unique_ptr<Completion> self, std::error_code error, std::size_t size) override {
    asio::post(executor_, [this, owner = std::move(self), error, size] {
      slot().clear();
      const auto target = asio::get_associated_executor(handler_, executor_);
      if constexpr (std::is_same_v<decltype(target), const asio::any_io_executor>) {
        if (target == executor_) {
          std::move(handler_)(error, size);
          return;
        }
      }
      asio::dispatch(target, [handler = std::move(handler_), error, size]() mutable {
        std::move(handler)(error, size);
      });
    });
  }

 private:
  using Work = std::decay_t<
      typename asio::prefer_result<asio::associated_executor_t<Handler, asio::any_io_executor>,
                                   asio::execution::outstanding_work_t::tracked_t>::type>;

  asio::any_io_executor executor_;
  Work work_;
  Handler handler_;
};

template <class Handler>
std::unique_ptr<Completion> make_completion(Handler handler,
                                            const asio::any_io_executor& executor) {
  return std::make_unique<CompletionOf<Handler>>(std::move(handler), executor);
}

/// Posts and empties `pending`, if it holds anything.
inline void complete(std::unique_ptr<Completion>& pending, std::error_code error,
                     std::size_t size = 0) {
  if (Completion* completion = pending.get()) completion->post(std::move(pending), error, size);
}

}  // namespace warren::detail
