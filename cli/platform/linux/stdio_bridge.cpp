#include "cli/platform/stdio_bridge.hpp"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <thread>
#include <vector>

namespace warren::cli {
namespace {

struct CopyErrors {
  int reading = 0;
  int writing = 0;
};

/// Whether to try again. The descriptor may have been inherited in non-blocking mode.
bool wait_if_transient(int descriptor, short event) {
  pollfd ready{descriptor, event, 0};
  if (errno == EAGAIN) return poll(&ready, 1, -1) >= 0 || errno == EINTR;
  return errno == EINTR;
}

/// False, with `errno` set, if it fails.
bool write_blocking(int to, std::span<const std::uint8_t> bytes) {
  while (!bytes.empty()) {
    const ssize_t written = write(to, bytes.data(), bytes.size());
    if (written < 0 && !wait_if_transient(to, POLLOUT)) return false;
    bytes = bytes.subspan(std::max<ssize_t>(written, 0));
  }
  return true;
}

CopyErrors copy_blocking(int from, int to) {
  std::vector<std::uint8_t> buffer(256 << 10);
  for (;;) {
    const ssize_t size = read(from, buffer.data(), buffer.size());
    if (size == 0) return {};
    if (size < 0 && !wait_if_transient(from, POLLIN)) return {errno, 0};
    if (size > 0 && !write_blocking(to, std::span(buffer).first(size))) return {0, errno};
  }
}

/// Does nothing unless standard output is a socket.
void reset_stdout_on_close(bool reset) {
  const linger option{reset ? 1 : 0, 0};
  setsockopt(STDOUT_FILENO, SOL_SOCKET, SO_LINGER, &option, sizeof option);
}

std::error_code copy_to_stdout(int from, const std::atomic<bool>& cut) {
  const CopyErrors errors = copy_blocking(from, STDOUT_FILENO);
  // A writer that waits for room learns of this only once there is some.
  shutdown(from, SHUT_RD);
  for (std::array<char, 4096> rest{}; read(from, rest.data(), rest.size()) > 0;) {
  }
  if (!cut) {
    // The program that reads must see the end now, while the other direction may go on.
    reset_stdout_on_close(false);
    shutdown(STDOUT_FILENO, SHUT_WR);
  }
  std::ignore = freopen("/dev/null", "w", stdout);
  return {errors.writing, std::generic_category()};
}

}  // namespace

std::size_t read_stdin(std::span<std::uint8_t> room) {
  // A terminal gives its end only once, so that must not be met after other bytes.
  const bool one_read = isatty(STDIN_FILENO) != 0;
  std::size_t done = 0;
  pollfd more{STDIN_FILENO, POLLIN, 0};
  while (done < room.size() && (done == 0 || (!one_read && poll(&more, 1, 1) > 0))) {
    const ssize_t size = read(STDIN_FILENO, room.data() + done, room.size() - done);
    if (size == 0) break;
    if (size < 0 && !wait_if_transient(STDIN_FILENO, POLLIN))
      throw std::system_error(errno, std::generic_category(), "cannot read the input");
    done += std::max<ssize_t>(size, 0);
  }
  return done;
}

void write_stdout(std::span<const std::uint8_t> bytes) {
  if (!write_blocking(STDOUT_FILENO, bytes))
    throw std::system_error(errno, std::generic_category(), "cannot write the output");
}

StdioBridge::StdioBridge(const asio::any_io_executor& executor) : socket_(executor) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    throw std::system_error(errno, std::generic_category(), "socketpair");
  }
  socket_.assign(asio::generic::stream_protocol(AF_UNIX, 0), ends[0]);
  const int far = ends[1];
  std::thread([far, error = input_error_] {
    *error = copy_blocking(STDIN_FILENO, far).reading;
    shutdown(far, SHUT_WR);
  }).detach();
  reset_stdout_on_close(true);
  std::packaged_task<std::error_code()> output(
      [far, cut = output_cut_] { return copy_to_stdout(far, *cut); });
  output_error_ = output.get_future();
  std::thread(std::move(output)).detach();
}

}  // namespace warren::cli
