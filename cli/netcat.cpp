// `warren listen` and `warren connect`.
#include <asio/error.hpp>

#include "cli/platform/stdio_bridge.hpp"
#include "cli/platform/terminal.hpp"
#include "commands.hpp"
#include "splice.hpp"

namespace warren::cli {
namespace {

asio::awaitable<void> splice_stdio(Stream& stream) {
  const auto executor = co_await asio::this_coro::executor;
  StdioBridge stdio(executor);
  const std::function<std::error_code()> input_error = stdio.input_error();
  const std::function<bool()> input_failed = [input_error] {
    return static_cast<bool>(input_error());
  };
  std::exception_ptr failure;
  try {
    co_await splice(stream, stdio.socket(), stdin_is_terminal(), input_failed);
  } catch (const std::system_error& error) {
    stream.abort();
    if (error.code() == asio::error::operation_aborted) throw;
    if (error.code() != asio::error::broken_pipe) stdio.cut_output_short();
    failure = std::current_exception();
  }
  std::error_code ignored;
  std::ignore = stdio.socket().shutdown(Socket::shutdown_send, ignored);
  while (stdio.output_error().wait_for(std::chrono::seconds(0)) != std::future_status::ready)
    co_await pause(std::chrono::milliseconds(2));
  if (const std::error_code error = stdio.output_error().get())
    throw std::system_error(error, "cannot write the output");
  if (const std::error_code error = input_error())
    throw std::system_error(error, "cannot read the input");
  if (failure) std::rethrow_exception(failure);
}

}  // namespace

asio::awaitable<void> run_listen(Invocation& invocation, Node& node) {
  Listener listener = node.listen(invocation.arguments.service);
  co_await node.join();
  invocation.output.note("Listening as " + node.id().to_string());
  Stream stream = co_await listener.accept();
  while (!invocation.allowed.empty() && !invocation.allowed.contains(stream.peer())) {
    invocation.output.note("Refused " + stream.peer().to_string());
    stream.abort();
    stream = co_await listener.accept();
  }
  listener.close();
  invocation.output.note("Connected to " + stream.peer().to_string());
  invocation.unfinished = true;
  co_await splice_stdio(stream);
  invocation.unfinished = false;
}

asio::awaitable<void> run_connect(Invocation& invocation, Node& node) {
  Stream stream = co_await node.connect(invocation.peer, invocation.arguments.service);
  try {
    co_await splice_stdio(stream);
  } catch (const std::system_error& error) {
    if (error.code() != asio::error::connection_reset) throw;
    throw Failure(broken_off(node.id()));
  }
}

}  // namespace warren::cli
