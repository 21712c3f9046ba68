#include "cli/platform/terminal.hpp"

#include <future>

#include <asio/steady_timer.hpp>
#include <asio/use_awaitable.hpp>

#include "cli/platform/windows/standard_input.hpp"
#include "lib/src/platform/windows/win32.hpp"
#include "transport/src/platform/detached_thread.hpp"

namespace warren::cli {
namespace {

std::optional<std::string> read_line_blocking() {
  std::string line;
  std::error_code ignored;
  for (std::array<std::uint8_t, 1> byte{};;) {
    const std::size_t size = read_standard_input(byte, ignored);
    if (size == 0 && line.empty()) return std::nullopt;
    if (size == 0 || byte[0] == '\n') break;
    if (line.size() < max_line_size) line += static_cast<char>(byte[0]);
  }
  if (line.ends_with('\r')) line.pop_back();
  return line;
}

}  // namespace

bool stdin_is_terminal() {
  DWORD mode = 0;
  return GetConsoleMode(GetStdHandle(STD_INPUT_HANDLE), &mode) != 0;
}

std::optional<std::size_t> stderr_columns() {
  HANDLE errors = GetStdHandle(STD_ERROR_HANDLE);
  DWORD mode = 0;
  CONSOLE_SCREEN_BUFFER_INFO screen{};
  // An old console would show the escape sequences of a status line.
  if (GetConsoleMode(errors, &mode) == 0 || (mode & ENABLE_VIRTUAL_TERMINAL_PROCESSING) == 0 ||
      GetConsoleScreenBufferInfo(errors, &screen) == 0)
    return std::nullopt;
  return screen.srWindow.Right - screen.srWindow.Left + 1;
}

asio::awaitable<std::optional<std::string>> read_line() {
  // A read cannot be waited for beside sockets, so a thread makes it. The line of a cancelled call
  // goes to the next.
  static std::future<std::optional<std::string>> line;
  if (!line.valid()) {
    std::packaged_task<std::optional<std::string>()> reading(read_line_blocking);
    line = reading.get_future();
    detail::run_detached(std::move(reading));
  }
  asio::steady_timer timer(co_await asio::this_coro::executor);
  while (line.wait_for(std::chrono::seconds(0)) != std::future_status::ready) {
    timer.expires_after(std::chrono::milliseconds(20));
    co_await timer.async_wait(asio::use_awaitable);
  }
  co_return line.get();
}

}  // namespace warren::cli
