// chat LISTEN BOOTSTRAP ROOM    says each line of its input to everyone in the room
#include <unistd.h>

#include <iostream>

#include <asio/detached.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/read_until.hpp>
#include <asio/redirect_error.hpp>

#include <warren/pubsub.hpp>
#include <warren/warren.hpp>

asio::awaitable<void> hear(warren::pubsub::Subscription& room) {
  for (;;) {
    warren::pubsub::Message message = co_await room.receive();
    // A peer's text must not drive the terminal.
    std::erase_if(message.data, [](char c) { return c < ' ' || c > '~'; });
    std::cout << message.publisher.to_string().substr(4, 6) << ": " << message.data << '\n'
              << std::flush;
  }
}

asio::awaitable<void> chat(warren::Node& node, std::string topic) {
  warren::pubsub::Subscription room = co_await warren::pubsub::subscribe(node, topic);
  std::cout << "joined\n" << std::flush;
  asio::co_spawn(node.get_executor(), hear(room), asio::detached);

  asio::posix::stream_descriptor input(node.get_executor(), dup(STDIN_FILENO));
  std::error_code end;
  auto until_end = asio::redirect_error(asio::use_awaitable, end);
  for (std::string buffer; !end;) {
    const auto size =
        co_await asio::async_read_until(input, asio::dynamic_buffer(buffer), '\n', until_end);
    if (size > 1) co_await room.publish(buffer.substr(0, size - 1));
    buffer.erase(0, size);
  }
  co_await node.close();
}

int main(int argc, char** argv) try {
  if (argc != 4) throw std::runtime_error("usage: chat LISTEN BOOTSTRAP ROOM");
  warren::NodeOptions options;
  options.listen = argv[1];
  options.bootstrap = {argv[2]};
  asio::io_context io;
  warren::Node node(io.get_executor(), options);
  asio::co_spawn(io, chat(node, argv[3]), [](const std::exception_ptr& error) {
    if (error) std::rethrow_exception(error);
  });
  io.run();
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
