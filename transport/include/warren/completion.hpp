#pragma once

#include <cstddef>
#include <memory>
#include <new>
#include <system_error>
#include <utility>

#include <asio/any_io_executor.hpp>
#include <asio/associated_allocator.hpp>
#include <asio/associated_cancellation_slot.hpp>
#include <asio/associated_executor.hpp>
#include <asio/dispatch.hpp>
#include <asio/executor_work_guard.hpp>
#include <asio/post.hpp>

// Not part of the API: this carries a completion handler from Stream's templates to compiled code.
namespace warren::detail {

/// Is told as a handler starts, and is destroyed once that has returned.
class Upcall {
 public:
  Upcall() = default;
  Upcall(const Upcall&) = delete;
  Upcall& operator=(const Upcall&) = delete;
  virtual ~Upcall() = default;

  virtual void begin() = 0;
};

class Completion {
 public:
  struct Result {
    std::error_code error;
    std::size_t size = 0;
    std::unique_ptr<Upcall> upcall;
  };

  Completion() = default;
  Completion(const Completion&) = delete;
  Completion& operator=(const Completion&) = delete;
  virtual ~Completion() = default;

  /// It belongs to the handler's executor, so only the call that starts the operation may use it.
  virtual asio::cancellation_slot slot() = 0;
  /// Calls the handler later on its executor, never from inside this call. `self` owns this object.
  virtual void post(std::unique_ptr<Completion> self, Result result) = 0;
};

template <class Handler>
struct BoundHandler {
  using allocator_type = asio::associated_allocator_t<Handler>;
  allocator_type get_allocator() const noexcept { return asio::get_associated_allocator(handler); }

  void operator()() {
    const std::unique_ptr<Upcall> upcall = std::move(result.upcall);
    if (upcall) upcall->begin();
    std::move(handler)(std::as_const(result.error), std::as_const(result.size));
  }

  Handler handler;
  Completion::Result result;
};

/// The way to a handler's executor, which has work meanwhile. One of an unknown type may run a
/// function in place, so the way leads through the queue of the stream's executor.
template <class Executor>
class HandlerRoute {
 public:
  HandlerRoute(const Executor& own, asio::any_io_executor queue)
      : work_(own), queue_(std::move(queue)) {}

  template <class Bound>
  void post(Bound bound) && {
    asio::post(queue_, [work = std::move(work_), call = std::move(bound)]() mutable {
      asio::dispatch(work.get_executor(), std::move(call));
    });
  }

 private:
  asio::executor_work_guard<Executor> work_;
  asio::any_io_executor queue_;
};

template <>
class HandlerRoute<asio::any_io_executor> {
 public:
  HandlerRoute(const asio::any_io_executor& own, const asio::any_io_executor& /*queue*/)
      : work_(asio::prefer(own, asio::execution::outstanding_work.tracked)) {}

  template <class Bound>
  void post(Bound bound) && {
    asio::require(work_, asio::execution::blocking.never).execute(std::move(bound));
  }

 private:
  asio::any_io_executor work_;
};

/// Lives in memory of the handler's allocator, and gives that back before the handler runs.
template <class Handler>
class CompletionOf final : public Completion {
 public:
  using Allocator = typename std::allocator_traits<
      asio::associated_allocator_t<Handler>>::template rebind_alloc<CompletionOf>;

  CompletionOf(Handler& handler, const asio::any_io_executor& executor)
      : route_(asio::get_associated_executor(handler, executor), executor),
        allocator_(asio::get_associated_allocator(handler)),
        handler_(std::move(handler)) {}

  static void operator delete(CompletionOf* self, std::destroying_delete_t /*tag*/) {
    Allocator allocator(self->allocator_);
    // It may own the memory.
    [[maybe_unused]] const Handler handler(std::move(self->handler_));
    self->~CompletionOf();
    std::allocator_traits<Allocator>::deallocate(allocator, self, 1);
  }

  asio::cancellation_slot slot() override {
    return asio::get_associated_cancellation_slot(handler_);
  }

  void post(std::unique_ptr<Completion> self, Result result) override {
    Route route(std::move(route_));
    BoundHandler<Handler> bound{std::move(handler_), std::move(result)};
    self.reset();
    std::move(route).post(std::move(bound));
  }

 private:
  using Route = HandlerRoute<asio::associated_executor_t<Handler, asio::any_io_executor>>;

  Route route_;
  Allocator allocator_;
  Handler handler_;
};

/// `executor` is for a handler that has none of its own.
template <class Handler>
std::unique_ptr<Completion> make_completion(Handler handler,
                                            const asio::any_io_executor& executor) {
  using Traits = std::allocator_traits<typename CompletionOf<Handler>::Allocator>;
  typename Traits::allocator_type allocator(asio::get_associated_allocator(handler));
  CompletionOf<Handler>* const memory = Traits::allocate(allocator, 1);
  try {
    return std::unique_ptr<Completion>(std::construct_at(memory, handler, executor));
  } catch (...) {
    Traits::deallocate(allocator, memory, 1);
    throw;
  }
}

/// Posts and empties `pending`, if it holds anything.
inline void complete(std::unique_ptr<Completion>& pending, std::error_code error,
                     std::size_t size = 0, std::unique_ptr<Upcall> upcall = nullptr) {
  if (Completion* completion = pending.get())
    completion->post(std::move(pending), {error, size, std::move(upcall)});
}

}  // namespace warren::detail
