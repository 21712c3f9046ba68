// echo LISTEN BOOTSTRAP            serves, and prints its ID
// echo LISTEN BOOTSTRAP ID TEXT    has that server say TEXT back
#include <iostream>

#include <warren/warren.hpp>

using asio::use_awaitable;

asio::awaitable<void> serve(warren::Node& node) {
  warren::Listener listener = node.listen("echo/1");
  co_await node.join();
  std::cout << node.id() << '\n' << std::flush;
  for (;;) {
    warren::Stream stream = co_await listener.accept();
    std::string text(1024, '\0');
    try {
      text.resize(co_await stream.async_read_some(asio::buffer(text), use_awaitable));
      co_await asio::async_write(stream, asio::buffer(text), use_awaitable);
    } catch (const std::system_error& error) {
      std::cerr << stream.peer() << ": " << error.what() << '\n';
    }
  }
}

asio::awaitable<void> call(warren::Node& node, warren::NodeId server, std::string text) {
  warren::Stream stream = co_await node.connect(server, "echo/1");
  co_await asio::async_write(stream, asio::buffer(text), use_awaitable);
  std::string echo(text.size(), '\0');
  co_await asio::async_read(stream, asio::buffer(echo), use_awaitable);
  std::cout << echo << '\n';
  co_await node.close();
}

int main(int argc, char** argv) try {
  if (argc != 3 && argc != 5) throw std::runtime_error("usage: echo LISTEN BOOTSTRAP [ID TEXT]");
  warren::NodeOptions options;
  options.listen = argv[1];
  options.bootstrap = {argv[2]};
  asio::io_context io;
  warren::Node node(io.get_executor(), options);
  asio::co_spawn(io, argc == 3 ? serve(node) : call(node, warren::NodeId::parse(argv[3]), argv[4]),
                 [](const std::exception_ptr& error) {
                   if (error) std::rethrow_exception(error);
                 });
  io.run();
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
