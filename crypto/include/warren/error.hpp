#pragma once

#include <system_error>

namespace warren {

/// Failures for which Asio has no code. They arrive as `std::system_error` or `std::error_code`.
/// The numbers are fixed; later releases may add more.
enum class Error {
  peer_not_found = 1,         ///< No running node has this ID.
  peer_unreachable = 2,       ///< The node is known, but no path to it works.
  no_direct_path = 3,         ///< Only a relay would work, and the strategy uses none.
  authentication_failed = 4,  ///< The other end did not prove the expected identity.
  service_not_found = 5,      ///< The node does not listen for this service.
  limit_reached = 6,          ///< A table or queue is full, here or at the peer.
  bootstrap_failed = 7,       ///< No bootstrap node and no remembered peer answered.
  invalid_id = 8,             ///< The text is not a node ID.
  invalid_address = 9,        ///< The text is not an address.
  too_little_work = 10,       ///< The ID has fewer leading zero bits than the network asks.
  state_damaged = 11,         ///< A stored file cannot be read. It is left as it is.
  protocol_violation = 12,    ///< The peer sent something that it must not.
  refused = 13,               ///< The peer understood and declined.
  transfer_failed = 14,       ///< The receiver could not store a file.
  invalid_code = 15,          ///< The text is not a pairing code.
  code_not_found = 16,        ///< Nobody waits with this code, or it has expired or been used.
};

const std::error_category& error_category() noexcept;

inline std::error_code make_error_code(Error error) noexcept {
  return {static_cast<int>(error), error_category()};
}

}  // namespace warren

template <>
struct std::is_error_code_enum<warren::Error> : std::true_type {};

/// @cond
namespace asio::error {

// Asio's codes never equal the standard library's. Calls that need no Asio, such as
// `Identity::generate`, throw `std::errc::invalid_argument`, and this lets one test serve for all.
template <class Name>
  requires std::is_error_code_enum_v<Name>
bool operator==(const std::error_code& code, Name name) noexcept {
  const std::error_code named(name);
  const std::error_code invalid = std::make_error_code(std::errc::invalid_argument);
  // The numbers of Winsock are 10,000 more than those of `errno`.
  return code == named || (code == invalid && named.value() % 10'000 == invalid.value());
}

}  // namespace asio::error
/// @endcond
