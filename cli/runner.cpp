// What all commands share: the identity, signals, and the life of the node.
#include <csignal>

#include <asio/bind_cancellation_slot.hpp>
#include <asio/co_spawn.hpp>
#include <asio/io_context.hpp>
#include <asio/signal_set.hpp>
#include <asio/steady_timer.hpp>
#include <asio/use_awaitable.hpp>

#include "cli/platform/hangup.hpp"
#include "commands.hpp"
#include "monitor_server.hpp"

namespace warren::cli {
namespace {

Node make_node(const asio::any_io_executor& executor, const Settings& settings) {
  try {
    NodeOptions options = settings.node;
    if (settings.prefers_usual_port) options.listen = usual_listen;
    return Node(executor, options);
  } catch (const std::system_error& error) {
    if (error.code() != asio::error::address_in_use || !settings.prefers_usual_port) throw;
    return Node(executor, settings.node);
  }
}

/// The host may not have the address of `--listen` yet.
asio::awaitable<Node> await_node(Invocation& invocation) {
  const auto executor = co_await asio::this_coro::executor;
  for (;;) {
    try {
      co_return make_node(executor, invocation.settings);
    } catch (const std::system_error& error) {
      if (!will_wait(invocation, error)) throw;
    }
    co_await pause(std::chrono::milliseconds(500));
  }
}

asio::awaitable<void> with_node(Invocation& invocation, NodeCommand command) {
  Node node = co_await await_node(invocation);
  std::exception_ptr error;
  try {
    std::optional<MonitorServer> monitor;
    if (!invocation.settings.metrics.empty()) monitor.emplace(node, invocation.settings.metrics);
    invocation.waiting.tasks = node.task_scope();
    invocation.waiting.tasks.spawn(report_eclipses(invocation, node));
    const std::function<asio::awaitable<void>()> run = [&] { return command(invocation, node); };
    co_await keep_trying(invocation, node, run);
  } catch (...) {
    error = std::current_exception();
  }
  invocation.waiting.tasks = {};
  // A second signal cuts this short.
  co_await asio::this_coro::reset_cancellation_state();
  co_await node.close();
  if (error) std::rethrow_exception(error);
}

}  // namespace

Identity own_identity(Invocation& invocation) {
  const NodeOptions& options = invocation.settings.node;
  const Clock::time_point start = Clock::now();
  bool announced = false;
  const Identity identity = load_identity(options.state, options.network, [&](std::uint64_t tried) {
    const double elapsed = seconds_since(start);
    if (elapsed < 1) return;
    const double usual =
        std::ldexp(elapsed / static_cast<double>(tried), options.network.difficulty);
    if (!std::exchange(announced, true))
      invocation.output.note("Making an identity, which takes " + fixed(usual, 0) +
                             " s on average.");
    invocation.output.status(std::to_string(tried) + " keys tried in " + fixed(elapsed, 0) + " s");
  });
  invocation.output.end_status();
  return identity;
}

void run_until_signal(const std::function<asio::awaitable<void>()>& task, Ending ending) {
  asio::cancellation_signal cancellation;
  asio::io_context io(1);
  asio::signal_set signals(io, SIGINT, SIGTERM);
  const int hangup = catch_hangup(signals);
  bool signalled = false;
  std::function<void(std::error_code, int)> on_signal = [&](std::error_code error, int number) {
    if (error) return;
    // A closing terminal hangs up twice, which is no request to hurry.
    if (!std::exchange(signalled, true) || number != hangup)
      cancellation.emit(asio::cancellation_type::terminal);
    signals.async_wait(on_signal);
  };
  signals.async_wait(on_signal);
  std::exception_ptr failure;
  asio::co_spawn(io, task(),
                 asio::bind_cancellation_slot(cancellation.slot(), [&](std::exception_ptr error) {
                   failure = std::move(error);
                   io.stop();
                 }));
  io.run();
  if (failure && signalled && ending == Ending::by_itself) throw Failure("interrupted");
  if (failure && !signalled) std::rethrow_exception(failure);
}

void run_with_node(Invocation& invocation, NodeCommand command, Ending ending) {
  invocation.settings.node.identity = own_identity(invocation);
  run_until_signal([&] { return with_node(invocation, command); }, ending);
}

asio::awaitable<void> pause(Clock::duration duration) {
  asio::steady_timer timer(co_await asio::this_coro::executor, duration);
  co_await timer.async_wait(asio::use_awaitable);
}

}  // namespace warren::cli
