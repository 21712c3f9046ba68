// How the commands that serve wait for a network that is not there yet, or that hides them.
#include "cli/platform/service_manager.hpp"
#include "commands.hpp"
#include "peers.hpp"

namespace warren::cli {
namespace {

using namespace std::chrono_literals;

// A network comes up in steps, and each gives another cause for a moment.
constexpr Clock::duration cause_settle_time = 15s;
constexpr Clock::duration longest_retry_pause = 16s;
constexpr Clock::duration eclipse_poll_interval = 10s;

/// The node goes on trying by itself, and this returns as soon as it has got in.
asio::awaitable<void> pause_unless_joined(Node& node, Clock::duration duration) {
  const Clock::time_point limit = Clock::now() + duration;
  const bool was_joined = node.status().joined;
  while (Clock::now() < limit && node.status().joined == was_joined) co_await node.sleep(100ms);
}

asio::awaitable<void> join_then(Node& node, std::function<void()> announce) {
  co_await node.join();
  announce();
  notify_ready();
}

asio::awaitable<void> join_later(Invocation& invocation, Node& node,
                                 std::function<void()> announce) {
  co_await pause_unless_joined(node, 1s);
  const std::function<asio::awaitable<void>()> attempt = [&] { return join_then(node, announce); };
  co_await keep_trying(invocation, node, attempt);
}

}  // namespace

bool will_wait(Invocation& invocation, const std::system_error& error) {
  const std::error_code code = error.code();
  if (!invocation.serves || (code != Error::bootstrap_failed && !is_missing_address(code)))
    return false;
  Waiting& waiting = invocation.waiting;
  const std::string cause = explain(error, invocation.settings);
  if (std::exchange(waiting.cause, cause) != cause) waiting.since = Clock::now();
  const bool settled = waiting.told.empty() || Clock::now() - waiting.since >= cause_settle_time;
  if (settled && std::exchange(waiting.told, cause) != cause) {
    invocation.output.note("Waiting, and trying again: " + cause);
    notify_waiting("Waiting: " + cause);
  }
  return true;
}

asio::awaitable<void> keep_trying(Invocation& invocation, Node& node,
                                  std::function<asio::awaitable<void>()> attempt) {
  for (Clock::duration retry = 1s;; retry = std::min(retry * 2, longest_retry_pause)) {
    try {
      co_await attempt();
      co_return;
    } catch (const std::system_error& error) {
      if (!will_wait(invocation, error)) throw;
      // The node does not watch for a friend or for a local address.
      if (error.code() != Error::bootstrap_failed || invocation.settings.node.friends_only)
        retry = 1s;
    }
    co_await pause_unless_joined(node, retry);
  }
}

asio::awaitable<void> report_eclipses(Invocation& invocation, Node& node) {
  for (bool told = false;;) {
    co_await node.sleep(eclipse_poll_interval);
    const bool eclipsed = node.status().eclipsed;
    if (std::exchange(told, eclipsed) == eclipsed) continue;
    invocation.output.note(
        !eclipsed ? "Strangers can reach this node again."
        : uses_public(invocation.settings.node)
            ? "This node is eclipsed: the routers near its ID pass no calls on. Peers that it has "
              "met still reach it, and strangers do through the Mainline DHT."
            : "This node is eclipsed: the routers near its ID pass no calls on. Peers that it has "
              "met still reach it. For strangers, it takes --bootstrap public at both ends.");
  }
}

asio::awaitable<void> announce_once_joined(Invocation& invocation, Node& node,
                                           std::function<void()> announce) {
  try {
    co_await join_then(node, announce);
  } catch (const std::system_error& error) {
    if (!will_wait(invocation, error)) throw;
    invocation.waiting.tasks.spawn(join_later(invocation, node, announce));
  }
}

asio::awaitable<void> join_and_announce(Invocation& invocation, Node& node) {
  const std::function<void()> print_id = [&invocation, id = node.id().to_string()] {
    invocation.output.result(id, Json::object({{"event", "ready"}, {"id", id}}));
  };
  co_await announce_once_joined(invocation, node, print_id);
}

asio::awaitable<void> announce_port(Invocation& invocation, Node& node, std::string address) {
  const std::function<void()> print_address = [&invocation, address] {
    invocation.output.result(address, Json::object({{"event", "ready"}, {"address", address}}));
  };
  co_await announce_once_joined(invocation, node, print_address);
}

}  // namespace warren::cli
