#pragma once

#include <string>

#include <warren/error.hpp>

namespace warren {

/// Which overlay a node belongs to. Nodes with another name or secret cannot even read its packets.
struct Network {
  std::string name = "warren";
  /// Optional. It is not stretched, so use random bytes and not a password.
  std::string secret;
  /// The zero bits that each ID must begin with, 0 to 32. Each bit doubles the cost of an identity.
  /// Whatever takes a `Network` throws `invalid_argument` for any other number.
  int difficulty = 16;
};

}  // namespace warren
