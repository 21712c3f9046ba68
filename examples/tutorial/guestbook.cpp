// The guestbook that docs/tutorial.md builds. A test checks that the page has all of this code.
#include <csignal>
#include <deque>
#include <iostream>

#include <asio/detached.hpp>
#include <asio/redirect_error.hpp>
#include <asio/signal_set.hpp>

#include <warren/records.hpp>
#include <warren/warren.hpp>

using asio::use_awaitable;
using Arguments = std::vector<std::string>;

constexpr std::string_view service = "guestbook/1";
constexpr std::size_t max_text_size = 200;
constexpr std::size_t max_entries = 20;
constexpr std::size_t max_book_size = 8192;

warren::NodeOptions make_options(const Arguments& arguments) {
  warren::NodeOptions options;
  options.listen = arguments[0];
  options.bootstrap = {arguments[1]};
  options.state = arguments[2];
  options.light = arguments[3] != "host";
  return options;
}

/// Reads until the peer has finished. Throws if the stream was cut short, or is over `limit`.
asio::awaitable<std::string> read_all(warren::Stream& stream, std::size_t limit) {
  std::string text;
  std::error_code error;
  co_await asio::async_read(stream, asio::dynamic_buffer(text, limit + 1),
                            asio::redirect_error(use_awaitable, error));
  if (text.size() > limit) error = asio::error::message_size;
  if (error != asio::error::eof) throw std::system_error(error);
  co_return text;
}

/// Keeps ASCII text and line ends, so that a peer cannot send control codes to the terminal.
std::string printable(std::string text) {
  std::erase_if(text, [](char c) { return c != '\n' && (c < ' ' || c > '~'); });
  return text;
}

using Book = std::deque<std::string>;

asio::awaitable<void> serve_guest(warren::Node& node, warren::Stream stream,
                                  std::shared_ptr<Book> book) {
  try {
    std::string text = co_await read_all(stream, max_text_size);
    std::erase(text, '\n');
    const std::string entry = stream.peer().to_string() + ": " + text + '\n';
    book->push_back(entry);
    if (book->size() > max_entries) book->pop_front();
    co_await warren::records::put(node, "latest", entry);

    std::string reply;
    for (const std::string& line : *book) reply += line;
    co_await asio::async_write(stream, asio::buffer(reply), use_awaitable);
  } catch (const std::system_error& error) {
    std::cerr << stream.peer() << ": " << error.what() << '\n';
    stream.abort();
  }
}

asio::awaitable<void> host(warren::Node& node) {
  const auto book = std::make_shared<Book>();
  warren::Listener listener = node.listen(service);
  try {
    co_await node.join();
    std::cout << node.id() << '\n' << std::flush;
    for (;;) {
      warren::Stream stream = co_await listener.accept();
      asio::co_spawn(node.get_executor(), serve_guest(node, std::move(stream), book),
                     asio::detached);
    }
  } catch (const std::system_error& error) {
    if (error.code() != asio::error::operation_aborted) throw;
  }
}

asio::awaitable<void> sign(warren::Node& node, warren::NodeId owner, std::string text) {
  warren::Stream stream = co_await node.connect(owner, service);
  co_await asio::async_write(stream, asio::buffer(text), use_awaitable);
  stream.shutdown_send();
  const std::string book = co_await read_all(stream, max_book_size);
  std::cout << printable(book);
}

asio::awaitable<void> latest(warren::Node& node, warren::NodeId owner) {
  const auto record = co_await warren::records::get(node, owner, "latest");
  std::cout << (record ? printable(record->value) : "no entry\n");
}

constexpr const char* usage =
    "usage: guestbook LISTEN BOOTSTRAP STATE (host | sign ID TEXT | latest ID)";

asio::awaitable<void> choose_command(warren::Node& node, const Arguments& arguments) {
  const std::string& name = arguments[3];
  if (name == "host" && arguments.size() == 4) return host(node);
  if (name == "sign" && arguments.size() == 6)
    return sign(node, warren::NodeId::parse(arguments[4]), arguments[5]);
  if (name == "latest" && arguments.size() == 5)
    return latest(node, warren::NodeId::parse(arguments[4]));
  throw std::runtime_error(usage);
}

int main(int argc, char** argv) try {
  if (argc < 5) throw std::runtime_error(usage);
  const Arguments arguments(argv + 1, argv + argc);
  asio::io_context io;
  warren::Node node(io.get_executor(), make_options(arguments));

  // This handler runs on a signal, and also when the wait is cancelled below.
  asio::signal_set signals(io, SIGINT, SIGTERM);
  signals.async_wait(
      [&](std::error_code, int) { asio::co_spawn(io, node.close(), asio::detached); });

  std::exception_ptr failure;
  asio::co_spawn(io, choose_command(node, arguments), [&](const std::exception_ptr& error) {
    failure = error;
    signals.cancel();
  });
  io.run();
  if (failure) std::rethrow_exception(failure);
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
