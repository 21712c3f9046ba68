// file_transfer LISTEN BOOTSTRAP FOLDER     prints its ID, and takes one transfer from anyone
// file_transfer LISTEN BOOTSTRAP ID PATH    sends a file or folder to that receiver
#include <iostream>

#include <warren/files.hpp>
#include <warren/warren.hpp>

asio::awaitable<void> receive(warren::Node& node, std::filesystem::path folder) {
  warren::files::Receiver receiver(node, folder, [](const warren::NodeId&) { return true; });
  co_await node.join();
  std::cout << node.id() << '\n' << std::flush;
  const warren::files::Receipt receipt = co_await receiver.next();
  co_await node.close();
  if (receipt.error) throw std::runtime_error(receipt.message);
  std::cout << "received " << receipt.transfer.bytes << " bytes\n";
}

asio::awaitable<void> send(warren::Node& node, warren::NodeId receiver,
                           std::filesystem::path path) {
  const std::vector<std::filesystem::path> paths = {path};
  const warren::files::Transfer sent = co_await warren::files::send(node, receiver, paths);
  co_await node.close();
  std::cout << "sent " << sent.bytes << " bytes\n";
}

int main(int argc, char** argv) try {
  if (argc != 4 && argc != 5)
    throw std::runtime_error("usage: file_transfer LISTEN BOOTSTRAP (FOLDER | ID PATH)");
  warren::NodeOptions options;
  options.listen = argv[1];
  options.bootstrap = {argv[2]};
  asio::io_context io;
  warren::Node node(io.get_executor(), options);
  asio::co_spawn(
      io, argc == 4 ? receive(node, argv[3]) : send(node, warren::NodeId::parse(argv[3]), argv[4]),
      [](const std::exception_ptr& error) {
        if (error) std::rethrow_exception(error);
      });
  io.run();
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
