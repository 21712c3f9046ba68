// Turns exceptions into the codes and texts of the C interface.
#pragma once

#include <exception>
#include <span>
#include <string>
#include <string_view>
#include <system_error>

#include <warren/warren.h>

#include "bindings/c/src/platform/process.hpp"

namespace warren::c {

/// How a call ended. The binding throws it for failures of its own.
struct Outcome {
  int error = WARREN_OK;
  int system_error = 0;
  std::string cause;
};

[[noreturn]] void fail(int error, std::string cause);
int error_of(const std::error_code& code);
Outcome outcome_of(const std::exception_ptr& exception) noexcept;
/// Leaves a failure in `warren_last_error` and `errno`. Returns the code.
int report(const Outcome& outcome) noexcept;

/// Copies as many whole characters as fit, and a zero. Control characters become spaces.
void copy_text(std::string_view text, std::span<char> into) noexcept;

/// The body of every exported function. `body` returns a code, or nothing for `WARREN_OK`.
template <class Body>
int guarded(const Body& body) noexcept {
  const DeferThreadCancellation deferred;
  try {
    if constexpr (std::is_void_v<decltype(body())>) {
      body();
      return WARREN_OK;
    } else {
      return body();
    }
  } catch (...) {
    return report(outcome_of(std::current_exception()));
  }
}

}  // namespace warren::c
