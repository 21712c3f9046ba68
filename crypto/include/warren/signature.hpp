#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include <warren/identity.hpp>

/// @file
/// Signatures on an application's own data, which anyone can check against the signer's ID.
/// `Node::sign` and `Node::verify` do the same with a node's identity and network.
///
/// A `context` says what the data is for, as in `"shop/order/1"`. A signature holds in no other
/// context or network, and never in Warren's own protocol. Both calls throw `invalid_argument`
/// unless the context has 1 to 255 bytes.

namespace warren {

/// In bytes. A signature carries the signer's public key.
inline constexpr std::size_t signature_size = 97;

/// `data` may have any size.
std::string sign(const Identity& identity, std::string_view context, std::string_view data);

/// False for anything but a signature of `signer`, as a node of `network`, on just this.
[[nodiscard]] bool verify(const Network& network, const NodeId& signer, std::string_view context,
                          std::string_view data, std::string_view signature);

}  // namespace warren
