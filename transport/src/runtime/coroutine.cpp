#include "transport/src/runtime/coroutine.hpp"

#include <asio/error.hpp>

namespace warren::detail {

// Asio checks before it enters any coroutine.
Task<> cancellation_point() { co_return; }

void throw_aborted() { throw std::system_error(make_error_code(asio::error::operation_aborted)); }

bool is_aborted(const std::system_error& error) {
  return error.code() == asio::error::operation_aborted;
}

}  // namespace warren::detail
