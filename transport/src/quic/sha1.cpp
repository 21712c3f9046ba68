#include "transport/src/quic/sha1.hpp"

#include <stdexcept>

#include <gnutls/crypto.h>

namespace warren::detail {

std::array<std::uint8_t, 20> sha1(ByteView bytes) {
  std::array<std::uint8_t, 20> digest{};
  if (gnutls_hash_fast(GNUTLS_DIG_SHA1, bytes.data(), bytes.size(), digest.data()) < 0)
    throw std::runtime_error("no SHA-1");
  return digest;
}

}  // namespace warren::detail
