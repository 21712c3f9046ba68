// SHA-256, from Nettle.
#pragma once

#include <nettle/sha2.h>

#include "crypto/src/primitives.hpp"

namespace warren::detail {

/// SHA-256 for bulk data. Nettle uses the processor's SHA instructions, which outrun libsodium's
/// BLAKE2b. GnuTLS 3.8.9 does not find them on every processor that has them.
class Sha256 {
 public:
  Sha256() { sha256_init(&state_); }

  void update(ByteView bytes) {
    if (!bytes.empty()) sha256_update(&state_, bytes.size(), bytes.data());
  }
  /// Also starts anew.
  Key finish() {
    Key digest{};
    sha256_digest(&state_, digest.size(), digest.data());
    return digest;
  }

 private:
  sha256_ctx state_{};
};

}  // namespace warren::detail
