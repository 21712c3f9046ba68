#include "transport/src/quic/sha256.hpp"

#include <stdexcept>

#include <gnutls/crypto.h>

namespace warren::detail {

Sha256::Sha256() {
  gnutls_hash_hd_t state = nullptr;
  if (gnutls_hash_init(&state, GNUTLS_DIG_SHA256) < 0) throw std::runtime_error("no SHA-256");
  state_ = state;
}

Sha256::~Sha256() { gnutls_hash_deinit(static_cast<gnutls_hash_hd_t>(state_), nullptr); }

void Sha256::update(ByteView bytes) {
  gnutls_hash(static_cast<gnutls_hash_hd_t>(state_), bytes.data(), bytes.size());
}

Key Sha256::finish() {
  Key digest{};
  gnutls_hash_output(static_cast<gnutls_hash_hd_t>(state_), digest.data());
  return digest;
}

}  // namespace warren::detail
