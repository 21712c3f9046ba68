#include "cli/platform/windows/standard_input.hpp"

#include "cli/platform/terminal.hpp"
#include "lib/src/platform/windows/win32.hpp"

namespace warren::cli {
namespace {

/// Empty for a Ctrl-Z at its start. Reading bytes would lose all that is not in the code page.
std::string read_console_line(HANDLE console) {
  std::wstring line(max_line_size, 0);
  DWORD size = 0;
  // After a Ctrl-C the call ends with nothing, and that is not the end of the input.
  while (size == 0) {
    SetLastError(0);
    if (ReadConsoleW(console, line.data(), static_cast<DWORD>(line.size()), &size, nullptr) == 0 ||
        (size == 0 && GetLastError() != ERROR_OPERATION_ABORTED))
      return {};
  }
  line.resize(line.front() == L'\x1a' ? 0 : size);
  std::erase(line, L'\r');
  return detail::to_narrow(line);
}

}  // namespace

std::size_t read_standard_input(std::span<std::uint8_t> room, std::error_code& error) {
  HANDLE input = GetStdHandle(STD_INPUT_HANDLE);
  if (stdin_is_terminal()) {
    // Never destroyed, since a thread may be here as the process ends.
    static auto* const typed = new std::string;
    if (typed->empty()) *typed = read_console_line(input);
    const std::size_t size = typed->copy(reinterpret_cast<char*>(room.data()), room.size());
    typed->erase(0, size);
    return size;
  }
  const auto most = static_cast<DWORD>(std::min<std::size_t>(room.size(), 1 << 30));
  DWORD size = 0;
  // A writer may put an empty message into a pipe.
  do {
    if (ReadFile(input, room.data(), most, &size, nullptr) != 0) continue;
    if (GetLastError() != ERROR_BROKEN_PIPE && GetLastError() != ERROR_HANDLE_EOF)
      error = detail::last_error();
    return 0;
  } while (size == 0 && GetFileType(input) == FILE_TYPE_PIPE);
  return size;
}

}  // namespace warren::cli
