// What a hostile peer can throw at a node on loopback. Each flood lasts `seconds`.
#include <warren/nat.pb.h>

#include "lib/src/core/node_core.hpp"
#include "nat/src/network/overlay_network.hpp"
#include "perf.hpp"

namespace warren::perf {
namespace {

using detail::NodeAccess;

Clock::time_point end_of(const Settings& settings) {
  return Clock::now() + std::chrono::seconds(static_cast<int>(settings.number("seconds")));
}

NodeOptions flooder_options(const Settings& settings) {
  NodeOptions options = settings.node_options();
  options.light = true;
  return options;
}

/// Its handshake stops after the first flight.
Task<> half_handshake(asio::any_io_executor executor, NodeOptions options, NodeId victim) {
  Node node(executor, options);
  detail::NodeCore& core = *NodeAccess::core(node);
  in_background(executor,
                [](Task<Path> ping) -> Task<> { co_await std::move(ping); }(node.ping(victim)));
  const Clock::time_point limit = Clock::now() + 2s;
  const auto spoke = [](const auto& connection) { return connection->session() != nullptr; };
  while (std::ranges::none_of(core.connections().all(), spoke) && Clock::now() < limit)
    co_await pause(0s);
  co_await pause(0s);
  core.rpc().mux().close();
}

Task<> write_for_ever(Node& node, NodeId victim, ChannelStrategy strategy) {
  static const std::string chunk(64 << 10, 'x');
  Stream stream = co_await node.connect(victim, "echo", strategy);
  for (;;) co_await asio::async_write(stream, asio::buffer(chunk), asio::use_awaitable);
}

}  // namespace

/// Control messages from keys that were never seen, which cost the most to reject.
Task<> flood_junk(Settings settings) {
  const Node node(co_await asio::this_coro::executor, flooder_options(settings));
  detail::NodeCore& core = *NodeAccess::core(node);
  const detail::Route victim{detail::parse_endpoint(settings.text("bootstrap"))};
  std::size_t sent = 0;
  for (const Clock::time_point end = end_of(settings); Clock::now() < end; ++sent) {
    auto junk = core.runtime->random().array<std::array<std::uint8_t, 200>>();
    junk[0] = static_cast<std::uint8_t>(detail::Kind::control);
    core.rpc().mux().send(victim, junk);
  }
  print(Json::object({{"count", sent}}));
}

Task<> flood_handshakes(Settings settings) {
  const auto executor = co_await asio::this_coro::executor;
  const NodeId victim = NodeId::parse(settings.text("id"));
  std::size_t begun = 0;
  for (const Clock::time_point end = end_of(settings); Clock::now() < end; ++begun)
    co_await half_handshake(executor, flooder_options(settings), victim);
  print(Json::object({{"count", begun}}));
}

/// Streams to an echo service, whose echoes are never read.
Task<> flood_streams(Settings settings) {
  const auto executor = co_await asio::this_coro::executor;
  const NodeId victim = NodeId::parse(settings.text("id"));
  const Clock::time_point end = end_of(settings);
  std::deque<Node> nodes;
  const auto count = static_cast<std::size_t>(settings.number("count"));
  for (std::size_t i = 0; i < count; ++i) {
    if (i % 100 == 0) nodes.emplace_back(executor, flooder_options(settings));
    in_background(executor, write_for_ever(nodes.back(), victim, ChannelStrategy::automatic()));
    co_await pause(1ms);
  }
  co_await pause(end - Clock::now());
  print(Json::object({{"count", count}}));
}

}  // namespace warren::perf
