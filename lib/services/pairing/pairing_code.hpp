// The text of a pairing code.
#pragma once

#include "crypto/src/primitives.hpp"

namespace warren::detail {

/// Fourteen digits of Crockford's base 32: eight of slot, four of secret, and two of a
/// Reed-Solomon check, which catches any one or two wrong digits.
struct PairingCode {
  static PairingCode generate(Random& random);
  /// Throws `Error::invalid_code`, saying what is wrong.
  static PairingCode parse(std::string_view text);
  std::string to_string() const;

  /// Says where the two meet. Strangers see only slow hashes of it.
  std::array<std::uint8_t, 8> slot{};
  /// Only the PAKE sees it.
  std::array<std::uint8_t, 4> secret{};
};

}  // namespace warren::detail
