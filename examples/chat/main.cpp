// chat LISTEN BOOTSTRAP ROOM    says each line of its input to everyone in the room
#include <unistd.h>

#include <algorithm>
#include <iostream>
#include <set>

#include <asio/posix/stream_descriptor.hpp>
#include <asio/read_until.hpp>

#include <warren/topics.hpp>
#include <warren/warren.hpp>

struct Room {
  warren::DatagramSocket socket;
  std::set<warren::NodeId> members;
};

// An empty message only says hello.
asio::awaitable<void> tell(Room& room, warren::NodeId member, std::string text) {
  try {
    co_await room.socket.send(member, text);
  } catch (const std::system_error&) {
    room.members.erase(member);
  }
}

void rethrow(const std::exception_ptr& error) {
  if (error) std::rethrow_exception(error);
}

asio::awaitable<void> hear(Room& room) {
  for (;;) {
    warren::Datagram message = co_await room.socket.receive();
    const std::string name = message.peer.to_string().substr(4, 6);
    if (room.members.size() < 200 && room.members.insert(message.peer).second)
      std::cout << name << " is here\n";
    // A peer's text must not drive the terminal.
    std::erase_if(message.data, [](char c) { return c < ' ' || c > '~'; });
    if (!message.data.empty()) std::cout << name << ": " << message.data << '\n';
    std::cout << std::flush;
  }
}

asio::awaitable<void> chat(warren::Node& node, Room& room, std::string topic) {
  const auto executor = node.get_executor();
  const warren::topics::Announcement listed = co_await warren::topics::announce(node, topic);
  const std::vector<warren::NodeId> others = co_await warren::topics::members(node, topic);
  room.members.insert(others.begin(), others.end());
  std::cout << "joined, with " << others.size() << " listed\n" << std::flush;

  asio::posix::stream_descriptor input(executor, dup(STDIN_FILENO));
  for (std::string buffer, line;;) {
    const std::set<warren::NodeId> present = room.members;
    for (const warren::NodeId& member : present)
      asio::co_spawn(executor, tell(room, member, line), rethrow);
    const std::size_t size = co_await asio::async_read_until(input, asio::dynamic_buffer(buffer),
                                                             '\n', asio::use_awaitable);
    line = buffer.substr(0, std::min(size - 1, warren::DatagramSocket::max_size));
    buffer.erase(0, size);
  }
}

int main(int argc, char** argv) try {
  if (argc != 4) throw std::runtime_error("usage: chat LISTEN BOOTSTRAP ROOM");
  warren::NodeOptions options;
  options.listen = argv[1];
  options.bootstrap = {argv[2]};
  asio::io_context io;
  warren::Node node(io.get_executor(), options);
  Room room{node.datagrams("chat/1"), {}};
  asio::co_spawn(io, hear(room), rethrow);
  asio::co_spawn(io, chat(node, room, argv[3]), rethrow);
  io.run();
} catch (const std::system_error& error) {
  if (error.code() == asio::error::eof) return 0;
  std::cerr << error.what() << '\n';
  return 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
