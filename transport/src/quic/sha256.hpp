// SHA-256, from GnuTLS.
#pragma once

#include "crypto/src/primitives.hpp"

namespace warren::detail {

/// SHA-256 for bulk data. It lives here because GnuTLS has the processor's SHA instructions, which
/// outrun libsodium's BLAKE2b.
class Sha256 {
 public:
  Sha256();
  Sha256(const Sha256&) = delete;
  Sha256& operator=(const Sha256&) = delete;
  ~Sha256();

  void update(ByteView bytes);
  /// Also starts anew.
  Key finish();

 private:
  void* state_;
};

}  // namespace warren::detail
