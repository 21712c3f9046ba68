// `warren node` and `warren ping`.
#include "cli/platform/service_manager.hpp"
#include "commands.hpp"

namespace warren::cli {
namespace {

using namespace std::chrono_literals;

void print_joined(Output& output, const Node& node) {
  const std::string id = node.id().to_string();
  const std::string address = node.status().address;
  Json object = {{"event", "ready"}, {"id", id}, {"reachable", !address.empty()}};
  if (!address.empty()) object["address"] = address;
  object["local_address"] = node.status().local_address;
  output.result(address.empty() ? id : id + "@" + address, object);
}

void print_pong(Invocation& invocation, const Path& path, Clock::time_point start) {
  const double rtt_ms = std::chrono::duration<double, std::milli>(path.rtt).count();
  const std::string way = path.kind == Path::Kind::direct ? "direct to " : "relayed by ";
  invocation.output.result(
      way + path.address + (path.tcp ? " over TCP: " : ": ") + fixed(rtt_ms, 2) + " ms",
      {{"peer", invocation.peer.to_string()},
       {"path", path_name(path)},
       {"rtt_ms", rtt_ms},
       {"address", path.address},
       {"tcp", path.tcp},
       {"elapsed_ms", 1000 * seconds_since(start)}});
}

}  // namespace

asio::awaitable<void> run_node(Invocation& invocation, Node& node) {
  co_await node.join();
  // A port mapping that is still being made could change the answer.
  const NodeOptions& options = invocation.settings.node;
  if (node.status().address.empty() && !options.light && !options.friends_only) {
    const Diagnosis found = co_await node.diagnose();
    if (!found.reachable && !options.public_address.empty()) {
      invocation.output.note(
          found.tested ? "Nothing arrives at the public address, so this node is no router; stop "
                         "it, and run `warren doctor` with the same flags."
                       : "No router can test the public address yet. The first caller will.");
    }
  }
  print_joined(invocation.output, node);
  notify_ready();
  for (;;) co_await pause(24h);
}

asio::awaitable<void> run_ping(Invocation& invocation, Node& node) {
  const Clock::time_point start = Clock::now();
  Path path = co_await node.ping(invocation.peer);
  const Clock::time_point reached = Clock::now();
  while (path.kind != Path::Kind::direct &&
         seconds_since(reached) < invocation.arguments.wait_direct) {
    co_await pause(20ms);
    path = co_await node.ping(invocation.peer);
  }
  print_pong(invocation, path, start);
  for (int sent = 1; sent < invocation.arguments.count; ++sent) {
    co_await pause(1s);
    path = co_await node.ping(invocation.peer);
    print_pong(invocation, path, start);
  }
}

}  // namespace warren::cli
