#include "bindings/c/src/errors.hpp"

#include <algorithm>
#include <array>
#include <cerrno>

#include <asio/error.hpp>

#include <warren/error.hpp>

namespace warren::c {
namespace {

static_assert(WARREN_ERROR_PEER_NOT_FOUND == static_cast<int>(Error::peer_not_found) &&
              WARREN_ERROR_CODE_NOT_FOUND == static_cast<int>(Error::code_not_found));

// With no destructor, so that it still serves a thread that is ending.
thread_local std::array<char, 2048> last_cause{};

}  // namespace

void fail(int error, std::string cause) { throw Outcome{error, 0, std::move(cause)}; }

int error_of(const std::error_code& code) {
  if (!code) return WARREN_OK;
  if (code.category() == error_category()) return code.value();
  // Only a protocol that expected more reports the end of a stream as an error.
  if (code == asio::error::eof) return WARREN_ERROR_CONNECTION_RESET;
  // Asio has the numbers of the system's sockets, which on Windows are not those of `errno`.
  static constexpr std::array<std::tuple<std::errc, asio::error::basic_errors, int>, 8> known = {{
      {std::errc::invalid_argument, asio::error::invalid_argument, WARREN_ERROR_INVALID_ARGUMENT},
      {std::errc::operation_canceled, asio::error::operation_aborted, WARREN_ERROR_CANCELLED},
      {std::errc::timed_out, asio::error::timed_out, WARREN_ERROR_TIMED_OUT},
      {std::errc::connection_reset, asio::error::connection_reset, WARREN_ERROR_CONNECTION_RESET},
      {std::errc::connection_aborted, asio::error::connection_aborted,
       WARREN_ERROR_CONNECTION_RESET},
      {std::errc::broken_pipe, asio::error::broken_pipe, WARREN_ERROR_BROKEN_PIPE},
      {std::errc::message_size, asio::error::message_size, WARREN_ERROR_MESSAGE_SIZE},
      {std::errc::address_in_use, asio::error::address_in_use, WARREN_ERROR_ADDRESS_IN_USE},
  }};
  for (const auto& [generic, of_asio, error] : known) {
    if (code == generic || code == of_asio) return error;
  }
  return WARREN_ERROR_SYSTEM;
}

Outcome outcome_of(const std::exception_ptr& exception) noexcept {
  if (!exception) return {};
  try {
    try {
      std::rethrow_exception(exception);
    } catch (const Outcome& outcome) {
      return outcome;
    } catch (const std::system_error& failure) {
      const int error = error_of(failure.code());
      return {error, error == WARREN_ERROR_SYSTEM ? failure.code().value() : 0, failure.what()};
    } catch (const std::bad_alloc&) {
      throw;
    } catch (const std::exception& failure) {
      return {WARREN_ERROR_SYSTEM, EIO, failure.what()};
    }
  } catch (...) {
    // Short enough to need no memory itself.
    return {WARREN_ERROR_SYSTEM, ENOMEM, "out of memory"};
  }
}

int report(const Outcome& outcome) noexcept {
  if (outcome.error == WARREN_OK) return WARREN_OK;
  copy_text(outcome.cause.empty() ? warren_error_text(outcome.error) : outcome.cause.c_str(),
            last_cause);
  if (outcome.error == WARREN_ERROR_SYSTEM) errno = outcome.system_error;
  return outcome.error;
}

void copy_text(std::string_view text, std::span<char> into) noexcept {
  std::size_t size = std::min(text.size(), into.size() - 1);
  while (size > 0 && size < text.size() && (text[size] & 0xc0) == 0x80) --size;
  const auto is_control = [](unsigned char byte) { return byte < 0x20 || byte == 0x7f; };
  std::ranges::replace_copy_if(text.substr(0, size), into.begin(), is_control, ' ');
  into[size] = '\0';
}

}  // namespace warren::c

const char* warren_last_error(void) { return warren::c::last_cause.data(); }

const char* warren_error_text(int error) {
  static constexpr std::pair<int, const char*> texts[] = {
      {WARREN_PENDING, "under way"},
      {WARREN_OK, "success"},
      {WARREN_ERROR_PEER_NOT_FOUND, "peer not found"},
      {WARREN_ERROR_PEER_UNREACHABLE, "no path to the peer works"},
      {WARREN_ERROR_NO_DIRECT_PATH, "no direct path"},
      {WARREN_ERROR_AUTHENTICATION_FAILED, "authentication failed"},
      {WARREN_ERROR_SERVICE_NOT_FOUND, "the peer does not offer this service"},
      {WARREN_ERROR_LIMIT_REACHED, "a limit was reached"},
      {WARREN_ERROR_BOOTSTRAP_FAILED, "cannot join the network"},
      {WARREN_ERROR_INVALID_ID, "invalid node ID"},
      {WARREN_ERROR_INVALID_ADDRESS, "invalid address"},
      {WARREN_ERROR_TOO_LITTLE_WORK, "too little proof of work"},
      {WARREN_ERROR_STATE_DAMAGED, "stored state is unreadable"},
      {WARREN_ERROR_PROTOCOL_VIOLATION, "the peer broke the protocol"},
      {WARREN_ERROR_REFUSED, "refused by the peer"},
      {WARREN_ERROR_TRANSFER_FAILED, "transfer failed"},
      {WARREN_ERROR_INVALID_CODE, "invalid code"},
      {WARREN_ERROR_CODE_NOT_FOUND, "code not found"},
      {WARREN_ERROR_INVALID_ARGUMENT, "invalid argument"},
      {WARREN_ERROR_BAD_HANDLE, "bad handle"},
      {WARREN_ERROR_CANCELLED, "cancelled"},
      {WARREN_ERROR_TIMED_OUT, "timed out"},
      {WARREN_ERROR_CONNECTION_RESET, "the connection was cut off"},
      {WARREN_ERROR_BROKEN_PIPE, "the stream takes no more"},
      {WARREN_ERROR_MESSAGE_SIZE, "message too long"},
      {WARREN_ERROR_ADDRESS_IN_USE, "the address or name is in use"},
      {WARREN_ERROR_BUSY, "the stream has another call under way"},
      {WARREN_ERROR_RECORD_NOT_FOUND, "record not found"},
      {WARREN_ERROR_SYSTEM, "system error"}};
  for (const auto& [code, text] : texts) {
    if (code == error) return text;
  }
  return "unknown error";
}
