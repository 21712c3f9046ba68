#include "cli/platform/stdio_bridge.hpp"

#include <vector>

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/write.hpp>

#include "cli/platform/tcp_port.hpp"
#include "cli/platform/windows/standard_input.hpp"
#include "lib/src/platform/windows/win32.hpp"
#include "transport/src/platform/detached_thread.hpp"

namespace warren::cli {
namespace {

constexpr std::size_t bridge_buffer_size = 256 << 10;

std::error_code write_standard_output(std::span<const std::uint8_t> bytes) {
  while (!bytes.empty()) {
    DWORD written = 0;
    const auto most = static_cast<DWORD>(std::min<std::size_t>(bytes.size(), 1 << 30));
    if (WriteFile(GetStdHandle(STD_OUTPUT_HANDLE), bytes.data(), most, &written, nullptr) == 0) {
      const bool closed = GetLastError() == ERROR_NO_DATA || GetLastError() == ERROR_BROKEN_PIPE;
      return closed ? make_error_code(std::errc::broken_pipe) : detail::last_error();
    }
    bytes = bytes.subspan(written);
  }
  return {};
}

/// The end that the two threads use, with blocking calls alone.
struct ThreadsEnd {
  asio::io_context io;
  asio::ip::tcp::socket socket{io};
};

std::error_code copy_from_stdin(asio::ip::tcp::socket& to) {
  std::vector<std::uint8_t> buffer(bridge_buffer_size);
  std::error_code reading;
  for (std::error_code writing; !writing;) {
    const std::size_t size = read_standard_input(buffer, reading);
    if (size == 0) break;
    asio::write(to, asio::buffer(buffer, size), writing);
  }
  return reading;
}

std::error_code copy_to_stdout(asio::ip::tcp::socket& from) {
  std::vector<std::uint8_t> buffer(bridge_buffer_size);
  std::error_code writing;
  std::error_code reading;
  while (!reading && !writing) {
    const std::size_t size = from.read_some(asio::buffer(buffer), reading);
    writing = write_standard_output(std::span(buffer).first(size));
  }
  // Windows then resets the connection at the next byte, so the writer learns of it.
  if (writing) std::ignore = from.shutdown(asio::socket_base::shutdown_receive, reading);
  // The program that reads must see the end now, while the other direction may go on.
  std::ignore = freopen("NUL", "wb", stdout);
  return writing;
}

}  // namespace

std::size_t read_stdin(std::span<std::uint8_t> room) {
  std::size_t done = 0;
  DWORD waiting = 0;
  do {
    std::error_code error;
    done += read_standard_input(room.subspan(done), error);
    if (error) throw std::system_error(error, "cannot read the input");
  } while (done > 0 && done < room.size() &&
           PeekNamedPipe(GetStdHandle(STD_INPUT_HANDLE), nullptr, 0, nullptr, &waiting, nullptr) !=
               0 &&
           waiting > 0);
  return done;
}

void write_stdout(std::span<const std::uint8_t> bytes) {
  if (const std::error_code error = write_standard_output(bytes))
    throw std::system_error(error, "cannot write the output");
}

// Windows has no `socketpair`, so this is a connection on loopback.
StdioBridge::StdioBridge(const asio::any_io_executor& executor) : socket_(executor) {
  // Never destroyed, since its threads may run until the process ends.
  static auto* const end = new ThreadsEnd;
  asio::ip::tcp::acceptor acceptor =
      open_tcp_port(end->io.get_executor(), {asio::ip::address_v4::loopback(), 0});
  socket_.connect(acceptor.local_endpoint());
  // Any local program may have connected too.
  using Endpoint = asio::generic::stream_protocol::endpoint;
  for (asio::ip::tcp::endpoint caller;;) {
    end->socket = acceptor.accept(caller);
    if (Endpoint(caller) == socket_.local_endpoint()) break;
  }
  socket_.set_option(asio::ip::tcp::no_delay(true));
  end->socket.set_option(asio::ip::tcp::no_delay(true));
  detail::run_detached([error = input_error_] {
    std::error_code failure = copy_from_stdin(end->socket);
    if (failure) *error = failure.category() == std::generic_category() ? failure.value() : EIO;
    std::ignore = end->socket.shutdown(asio::socket_base::shutdown_send, failure);
  });
  std::packaged_task<std::error_code()> output([] { return copy_to_stdout(end->socket); });
  output_error_ = output.get_future();
  detail::run_detached(std::move(output));
}

}  // namespace warren::cli
