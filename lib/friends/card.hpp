// The text that friends exchange.
#pragma once

#include "crypto/src/keys.hpp"
#include "transport/src/runtime/address.hpp"

namespace warren::detail {

/// What it takes to be somebody's friend.
struct Card {
  /// Throws `Error::invalid_id` or `Error::invalid_address`, saying what is wrong.
  static Card parse(std::string_view text, const NetworkKey& network);
  /// With its first address only.
  std::string to_string(const NetworkKey& network) const;

  PublicKey key{};
  std::vector<Endpoint> addresses;
};

}  // namespace warren::detail
