// One stream's rate, round trip and time to open, on the public API alone.
#include <asio/read_until.hpp>

#include "perf.hpp"

namespace warren::perf {
namespace {

using asio::use_awaitable;

/// Answers the end of the stream with the rate in each quarter of a second.
Task<> swallow(Stream stream) {
  std::vector<char> buffer(bulk_chunk);
  RateMeter meter;
  try {
    for (;;) {
      const std::size_t size = co_await stream.async_read_some(asio::buffer(buffer), use_awaitable);
      meter.count(size);
    }
  } catch (const std::system_error& error) {
    if (error.code() != asio::error::eof) throw;
  }
  const std::string report = Json(meter.rates()).dump();
  co_await asio::async_write(stream, asio::buffer(report), use_awaitable);
}

Task<> repeat(Stream stream) {
  for (std::array<char, 64> buffer{};;) {
    const std::size_t size = co_await stream.async_read_some(asio::buffer(buffer), use_awaitable);
    co_await stream.async_write_some(asio::buffer(buffer, size), use_awaitable);
  }
}

Task<> accept_all(Listener listener, Task<> (*handle)(Stream)) {
  for (;;) {
    Stream stream = co_await listener.accept();
    const asio::any_io_executor executor = stream.get_executor();
    in_background(executor, handle(std::move(stream)));
  }
}

Task<double> round_trip(Stream& stream, std::size_t size) {
  std::array<char, 64> buffer{};
  const Clock::time_point start = Clock::now();
  co_await stream.async_write_some(asio::buffer(buffer, size), use_awaitable);
  while (size > 0) size -= co_await stream.async_read_some(asio::buffer(buffer), use_awaitable);
  co_return seconds_since(start);
}

Task<> keep_measuring(Stream stream, std::shared_ptr<std::vector<double>> trips) {
  for (;;) {
    co_await pause(20ms);
    const double seconds = co_await round_trip(stream, 64);
    trips->push_back(seconds);
  }
}

Task<> relay_then_direct(ChannelSteps& steps) {
  co_await steps.relay();
  co_await steps.sleep(5s);
  co_await steps.direct();
}

}  // namespace

Task<> serve(Settings settings) {
  Node node(co_await asio::this_coro::executor, settings.node_options());
  if (settings.number("capped") != 0) cap_socket_buffers();
  in_background(node.get_executor(), accept_all(node.listen("bulk"), swallow));
  in_background(node.get_executor(), accept_all(node.listen("echo"), repeat));
  co_await node.join();
  print(Json::object({{"id", node.id().to_string()}, {"address", node.status().address}}));
  co_await pause(1h);
}

/// Measures the first `seconds` of one stream, without waiting for the sender's buffer to drain.
Task<> sink(Settings settings) {
  Node node(co_await asio::this_coro::executor, settings.node_options());
  Listener listener = node.listen("bulk");
  co_await node.join();
  print(Json::object({{"id", node.id().to_string()}}));
  Stream stream = co_await listener.accept();
  std::vector<char> buffer(bulk_chunk);
  RateMeter meter;
  for (const double seconds = settings.number("seconds"); meter.seconds() < seconds;) {
    const std::size_t size = co_await stream.async_read_some(asio::buffer(buffer), use_awaitable);
    meter.count(size);
  }
  print(Json::object(
      {{"rates", meter.rates()}, {"direct", stream.path().kind == Path::Kind::direct}}));
  co_await node.close();
}

Task<> bulk(Settings settings) {
  NodeOptions options = settings.node_options();
  options.light = true;
  if (settings.text("strategy") == "relay-then-direct")
    options.strategy = ChannelStrategy(relay_then_direct);
  Node node(co_await asio::this_coro::executor, options);
  if (settings.number("capped") != 0) cap_socket_buffers();
  const NodeId server = NodeId::parse(settings.text("id"));
  Stream stream = co_await node.connect(server, "bulk");
  const auto trips = std::make_shared<std::vector<double>>();
  if (settings.number("echo") != 0) {
    Stream beside = co_await node.connect(server, "echo");
    in_background(node.get_executor(), keep_measuring(std::move(beside), trips));
  }

  const std::vector<char> buffer(bulk_chunk);
  const double seconds = settings.number("seconds", 3);
  const Clock::time_point start = Clock::now();
  double bytes = 0;
  while (seconds_since(start) < seconds) {
    bytes +=
        static_cast<double>(co_await stream.async_write_some(asio::buffer(buffer), use_awaitable));
  }
  stream.shutdown_send();
  std::string rates;
  co_await asio::async_read_until(stream, asio::dynamic_buffer(rates), ']', use_awaitable);
  print(Json::object({{"rate", bytes / seconds_since(start)},
                      {"rates", Json::parse(rates)},
                      {"echo", trips->empty() ? 0 : median(*trips)},
                      {"echoes", *trips},
                      {"direct", stream.path().kind == Path::Kind::direct}}));
  co_await node.close();
}

Task<> echo(Settings settings) {
  NodeOptions options = settings.node_options();
  options.light = true;
  Node node(co_await asio::this_coro::executor, options);
  const NodeId server = NodeId::parse(settings.text("id"));
  Stream stream = co_await node.connect(server, "echo");
  std::vector<double> trips;
  for (const Clock::time_point start = Clock::now(); seconds_since(start) < 1;) {
    const double seconds = co_await round_trip(stream, 64);
    trips.push_back(seconds);
  }
  print(Json::object({{"seconds", median(trips)}}));
  co_await node.close();
}

/// From making the node to the first echoed byte; then the same to a second server, once joined.
Task<> connect(Settings settings) {
  NodeOptions options = settings.node_options();
  options.light = true;
  options.identity = Identity::generate(options.network);
  Clock::time_point start = Clock::now();
  Node node(co_await asio::this_coro::executor, options);
  Json result;
  for (const char* turn = "fresh"; !result.contains("warm"); turn = "warm") {
    Stream stream = co_await node.connect(NodeId::parse(settings.text(turn)), "echo");
    co_await round_trip(stream, 1);
    result[turn] = seconds_since(start);
    co_await node.join();
    co_await pause(100ms);
    start = Clock::now();
  }
  print(result);
  co_await node.close();
}

}  // namespace warren::perf
