// Two nodes on a pool of threads, used through futures, callbacks and time limits. The API page
// quotes this program.
#include <future>
#include <iostream>

#include <asio/detached.hpp>
#include <asio/redirect_error.hpp>
#include <asio/thread_pool.hpp>
#include <asio/use_future.hpp>

#include <warren/warren.hpp>

namespace {

using namespace std::chrono_literals;

/// Echoes five bytes of each stream.
asio::awaitable<void> serve_echo(warren::Listener listener) {
  for (std::string text(5, ' ');;) {
    warren::Stream stream = co_await listener.accept();
    std::error_code error;
    auto token = asio::redirect_error(asio::use_awaitable, error);
    co_await asio::async_read(stream, asio::buffer(text), token);
    if (!error) co_await asio::async_write(stream, asio::buffer(text), token);
  }
}

asio::awaitable<void> serve_time(warren::RequestListener listener) {
  for (;;) {
    warren::Request request = co_await listener.accept();
    request.reply("noon");
  }
}

void with_futures(asio::thread_pool& pool, warren::Node& node, const warren::NodeId& id) {
  std::string text = "hello";
  warren::Stream stream = asio::co_spawn(pool, node.connect(id, "echo/1"), asio::use_future).get();
  asio::async_write(stream, asio::buffer(text), asio::use_future).get();
  asio::async_read(stream, asio::buffer(text), asio::use_future).get();
  std::cout << "future: " << text << '\n';
}

void with_callbacks(asio::thread_pool& pool, warren::Node& node, const warren::NodeId& id,
                    const std::function<void(bool)>& done) {
  asio::co_spawn(pool, node.connect(id, "echo/1"), [done](auto error, warren::Stream opened) {
    if (error) return done(false);
    const auto stream = std::make_shared<warren::Stream>(std::move(opened));
    asio::async_write(*stream, asio::buffer("hello", 5),
                      [stream, done](std::error_code failure, std::size_t) { done(!failure); });
  });
}

asio::awaitable<void> with_timeouts(warren::Node& node, warren::NodeId id) {
  warren::Listener listener = node.listen("quiet/1");
  try {
    warren::Stream stream = co_await node.connect(id, "echo/1", 30s);
    std::cout << co_await node.request(id, "time/1", "now?", 8s) << '\n';
    warren::Stream incoming = co_await node.timeout(100ms, listener.accept());  // or any awaitable
  } catch (const std::system_error& error) {
    if (error.code() != asio::error::timed_out) throw;
    std::cout << "timeout: nobody called\n";
  }
}

}  // namespace

int main() try {
  warren::NodeOptions options;
  options.network.difficulty = 0;
  options.listen = "127.0.0.1:0";

  asio::thread_pool pool(4);
  warren::Node server(pool.get_executor(), options);
  warren::TaskScope scope = server.task_scope();
  scope.spawn(serve_echo(server.listen("echo/1")));
  std::cout << server.status().local_address << '\n';  // from any thread, at any time

  scope.spawn(serve_time(server.listen_for_requests("time/1")));
  asio::co_spawn(pool, server.join(), asio::use_future).get();
  options.bootstrap = {server.status().address};
  warren::Node node(pool.get_executor(), options);

  with_futures(pool, node, server.id());
  std::promise<bool> sent;
  with_callbacks(pool, node, server.id(), [&sent](bool success) { sent.set_value(success); });
  std::cout << "callback: " << (sent.get_future().get() ? "sent" : "failed") << '\n';
  asio::co_spawn(pool, with_timeouts(node, server.id()), asio::use_future).get();

  asio::co_spawn(pool, node.close(), asio::detached);
  asio::co_spawn(pool, server.close(), asio::detached);
  pool.join();
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
