// Signatures on an application's data, for callers that hold the keys already.
#pragma once

#include "crypto/src/keys.hpp"

namespace warren::detail {

/// As `warren::sign`. `signer` is the ID of `keys`.
std::string sign_data(const KeyPair& keys, const NodeId& signer, std::string_view context,
                      std::string_view data);
/// As `warren::verify`.
bool verify_data(const NetworkKey& network, const NodeId& signer, std::string_view context,
                 std::string_view data, std::string_view signature);

}  // namespace warren::detail
