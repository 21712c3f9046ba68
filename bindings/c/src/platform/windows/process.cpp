// Windows has no `fork`, cancels no threads, and runs a program's signal handlers on new ones.
#include "bindings/c/src/platform/process.hpp"

#include "bindings/c/src/platform/windows/winsock.hpp"

namespace warren::c {

std::thread start_thread_without_signals(std::function<void()> body) {
  // The library is never unloaded, since a thread that resolves a name may outlive its node.
  static HMODULE library = nullptr;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                     reinterpret_cast<LPCWSTR>(&library), &library);
  return std::thread(std::move(body));
}

void call_in_forked_children(void (* /*function*/)()) {}

DeferThreadCancellation::DeferThreadCancellation() = default;

DeferThreadCancellation::~DeferThreadCancellation() { std::ignore = before_; }

}  // namespace warren::c
