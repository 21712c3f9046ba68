#include "cli/platform/process.hpp"

#include <fcntl.h>
#include <io.h>

#include <cstdio>

#include "lib/src/platform/windows/win32.hpp"
// It needs the header above.
#include <psapi.h>

namespace warren::cli {
namespace {

/// The console is the shell's too, which gets it back as it was.
class Utf8Console {
 public:
  Utf8Console() {
    SetConsoleOutputCP(CP_UTF8);
    if (is_console_) SetConsoleMode(errors_, mode_ | ENABLE_VIRTUAL_TERMINAL_PROCESSING);
  }
  Utf8Console(const Utf8Console&) = delete;
  Utf8Console& operator=(const Utf8Console&) = delete;
  ~Utf8Console() {
    std::ignore = std::fflush(nullptr);
    if (is_console_) SetConsoleMode(errors_, mode_);
    SetConsoleOutputCP(code_page_);
  }

 private:
  UINT code_page_ = GetConsoleOutputCP();
  HANDLE errors_ = GetStdHandle(STD_ERROR_HANDLE);
  DWORD mode_ = 0;
  bool is_console_ = GetConsoleMode(errors_, &mode_) != 0;
};

}  // namespace

void prepare_process() {
  // Otherwise the C library would change line ends, and stop reading at a Ctrl-Z.
  for (FILE* stream : {stdin, stdout, stderr}) _setmode(_fileno(stream), _O_BINARY);
  static const Utf8Console console;
  // A drive with no disk is an error, and no dialog.
  SetErrorMode(SEM_FAILCRITICALERRORS);
}

std::uint64_t resident_bytes() {
  PROCESS_MEMORY_COUNTERS memory{};
  K32GetProcessMemoryInfo(GetCurrentProcess(), &memory, sizeof memory);
  return memory.WorkingSetSize;
}

std::uint64_t open_descriptors() {
  DWORD handles = 0;
  GetProcessHandleCount(GetCurrentProcess(), &handles);
  return handles;
}

}  // namespace warren::cli
