#include "cli/platform/terminal.hpp"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <asio/posix/stream_descriptor.hpp>
#include <asio/post.hpp>
#include <asio/use_awaitable.hpp>

namespace warren::cli {
namespace {

/// Asio makes whatever it waits for non-blocking, so it is given an epoll set that holds the input.
asio::awaitable<void> stdin_readable() {
  // A file is always ready, and could not join the set.
  pollfd input{STDIN_FILENO, POLLIN, 0};
  if (poll(&input, 1, 0) > 0) co_return;
  const auto executor = co_await asio::this_coro::executor;
  asio::posix::stream_descriptor set(executor, epoll_create1(EPOLL_CLOEXEC));
  epoll_event event{EPOLLIN, {}};
  if (epoll_ctl(set.native_handle(), EPOLL_CTL_ADD, STDIN_FILENO, &event) != 0)
    throw std::system_error(errno, std::generic_category(), "cannot wait for the input");
  while (poll(&input, 1, 0) <= 0)
    co_await set.async_wait(asio::posix::descriptor_base::wait_read, asio::use_awaitable);
}

}  // namespace

bool stdin_is_terminal() { return isatty(STDIN_FILENO) != 0; }

std::optional<std::size_t> stderr_columns() {
  if (isatty(STDERR_FILENO) == 0) return std::nullopt;
  winsize window{};
  ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
  return window.ws_col;
}

asio::awaitable<std::optional<std::string>> read_line() {
  const auto executor = co_await asio::this_coro::executor;
  std::string line;
  for (std::size_t reads = 1;; ++reads) {
    // An endless line that is always ready must not keep the executor to itself.
    if (reads % 256 == 0) co_await asio::post(executor, asio::use_awaitable);
    co_await stdin_readable();
    char byte = 0;
    const ssize_t size = read(STDIN_FILENO, &byte, 1);
    if (size < 0 && (errno == EINTR || errno == EAGAIN)) continue;
    if (size <= 0 && line.empty()) co_return std::nullopt;
    if (size <= 0 || byte == '\n') break;
    if (line.size() < max_line_size) line += byte;
  }
  if (line.ends_with('\r')) line.pop_back();
  co_return line;
}

}  // namespace warren::cli
