#include "splice.hpp"

#include <asio/bind_cancellation_slot.hpp>
#include <asio/co_spawn.hpp>
#include <asio/redirect_error.hpp>
#include <asio/steady_timer.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

namespace warren::cli {
namespace {

/// Returns the error that ended the reading, if it was not the end of the data, and throws that of
/// a write. `writing` is set from the start of each write until it has succeeded.
template <class From, class To>
asio::awaitable<std::error_code> copy_all(From& from, To& to, bool& writing) {
  std::vector<char> buffer(4096);
  for (;;) {
    std::error_code error;
    const std::size_t size = co_await from.async_read_some(
        asio::buffer(buffer), asio::redirect_error(asio::use_awaitable, error));
    if (error) co_return error == asio::error::eof ? std::error_code() : error;
    writing = true;
    co_await asio::async_write(to, asio::buffer(buffer, size), asio::transfer_exactly(size),
                               asio::use_awaitable);
    writing = false;
    // Only connections that move bulk data pay for a large buffer.
    if (size == buffer.size()) buffer.resize(std::min<std::size_t>(size * 4, 256 << 10));
  }
}

asio::awaitable<void> copy_out(Socket& socket, Stream& stream, const bool& writing_to_socket,
                               std::function<bool()> input_failed) {
  bool writing = false;
  std::error_code error = co_await copy_all(socket, stream, writing);
  if (!error && writing_to_socket) {
    // A reset is reported once. If a write has taken the report, a read finds an ordinary end.
    std::ignore = socket.remote_endpoint(error);
    if (error) error = asio::error::connection_reset;
  }
  if (!error && input_failed && input_failed()) error = make_error_code(std::errc::io_error);
  if (error && error != asio::error::operation_aborted) stream.abort();
  if (error) throw std::system_error(error);
  stream.shutdown_send();
  co_await stream.flush();
}

asio::awaitable<void> copy_in(Stream& stream, Socket& socket, bool& writing_to_socket) {
  std::error_code error = co_await copy_all(stream, socket, writing_to_socket);
  if (error) throw std::system_error(error);
  std::ignore = socket.shutdown(Socket::shutdown_send, error);
}

}  // namespace

asio::awaitable<void> splice(Stream& stream, Socket& socket, bool reader_rules,
                             std::function<bool()> input_failed) {
  const auto executor = co_await asio::this_coro::executor;
  asio::steady_timer outward_ended(executor, asio::steady_timer::time_point::max());
  asio::cancellation_signal stop_outward;
  std::error_code outward_error;
  std::error_code inward_error;
  bool outward = true;
  bool writing_to_socket = false;
  const auto on_outward_end = [&](const std::exception_ptr& error) {
    outward = false;
    outward_ended.cancel();
    try {
      if (error) std::rethrow_exception(error);
    } catch (const std::system_error& cause) {
      if (cause.code() != asio::error::operation_aborted) outward_error = cause.code();
    }
  };
  asio::co_spawn(executor, copy_out(socket, stream, writing_to_socket, std::move(input_failed)),
                 asio::bind_cancellation_slot(stop_outward.slot(), on_outward_end));

  std::error_code ignored;
  try {
    co_await copy_in(stream, socket, writing_to_socket);
    if (outward && !reader_rules)
      co_await outward_ended.async_wait(asio::redirect_error(asio::use_awaitable, ignored));
    if (outward && !reader_rules)
      throw std::system_error(make_error_code(asio::error::operation_aborted));
  } catch (const std::system_error& error) {
    inward_error = error.code();
    stream.abort();
  }
  // The other coroutine uses this frame, so not even a cancellation may skip the wait for it.
  co_await asio::this_coro::reset_cancellation_state();
  if (outward) stop_outward.emit(asio::cancellation_type::terminal);
  while (outward) {
    co_await outward_ended.async_wait(asio::redirect_error(asio::use_awaitable, ignored));
    co_await asio::this_coro::reset_cancellation_state();
  }
  // A socket that fails aborts the stream, and that is then all that the inward copy knows.
  const bool caused_by_socket = inward_error == asio::error::operation_aborted && outward_error &&
                                outward_error != asio::error::broken_pipe;
  if (inward_error && !caused_by_socket) throw std::system_error(inward_error);
  if (outward_error) throw std::system_error(outward_error);
}

}  // namespace warren::cli
