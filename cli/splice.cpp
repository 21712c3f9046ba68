#include "splice.hpp"

#include <asio/bind_cancellation_slot.hpp>
#include <asio/co_spawn.hpp>
#include <asio/redirect_error.hpp>
#include <asio/steady_timer.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

namespace warren::cli {
namespace {

template <class From, class To>
asio::awaitable<void> copy_all(From& from, To& to, std::error_code& read_error) {
  std::vector<char> buffer(4096);
  for (;;) {
    std::error_code error;
    const std::size_t size = co_await from.async_read_some(
        asio::buffer(buffer), asio::redirect_error(asio::use_awaitable, error));
    if (error != asio::error::eof) read_error = error;
    if (error) co_return;
    co_await asio::async_write(to, asio::buffer(buffer, size), asio::transfer_exactly(size),
                               asio::use_awaitable);
    // Only connections that move bulk data pay for a large buffer.
    if (size == buffer.size()) buffer.resize(std::min<std::size_t>(size * 4, 256 << 10));
  }
}

asio::awaitable<void> copy_out(Socket& socket, Stream& stream, std::function<bool()> input_failed) {
  std::error_code error;
  co_await copy_all(socket, stream, error);
  if (!error && input_failed && input_failed()) error = make_error_code(std::errc::io_error);
  if (error && error != asio::error::operation_aborted) stream.abort();
  if (error) throw std::system_error(error);
  stream.shutdown_send();
  co_await stream.flush();
}

asio::awaitable<void> copy_in(Stream& stream, Socket& socket) {
  std::error_code error;
  co_await copy_all(stream, socket, error);
  if (error) throw std::system_error(error);
  std::ignore = socket.shutdown(Socket::shutdown_send, error);
}

}  // namespace

asio::awaitable<void> splice(Stream& stream, Socket& socket, bool reader_rules,
                             std::function<bool()> input_failed) {
  const auto executor = co_await asio::this_coro::executor;
  asio::steady_timer outward_ended(executor, asio::steady_timer::time_point::max());
  asio::cancellation_signal stop_outward;
  std::exception_ptr failure;
  bool outward = true;
  const auto on_outward_end = [&](const std::exception_ptr& error) {
    outward = false;
    outward_ended.cancel();
    try {
      if (error) std::rethrow_exception(error);
    } catch (const std::system_error& cause) {
      if (cause.code() != asio::error::operation_aborted && !failure) failure = error;
    }
  };
  asio::co_spawn(executor, copy_out(socket, stream, std::move(input_failed)),
                 asio::bind_cancellation_slot(stop_outward.slot(), on_outward_end));

  std::error_code ignored;
  try {
    co_await copy_in(stream, socket);
    if (outward && !reader_rules)
      co_await outward_ended.async_wait(asio::redirect_error(asio::use_awaitable, ignored));
    if (outward && !reader_rules)
      throw std::system_error(make_error_code(asio::error::operation_aborted));
  } catch (const std::system_error&) {
    if (!failure) failure = std::current_exception();
    stream.abort();
  }
  // The other coroutine uses this frame, so not even a cancellation may skip the wait for it.
  co_await asio::this_coro::reset_cancellation_state();
  if (outward) stop_outward.emit(asio::cancellation_type::terminal);
  while (outward) {
    co_await outward_ended.async_wait(asio::redirect_error(asio::use_awaitable, ignored));
    co_await asio::this_coro::reset_cancellation_state();
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace warren::cli
