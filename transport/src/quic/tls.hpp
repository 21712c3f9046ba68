// TLS 1.3 with raw public keys, on GnuTLS.
#pragma once

#include <gnutls/gnutls.h>
#include <ngtcp2/ngtcp2_crypto.h>

#include "crypto/src/keys.hpp"

namespace warren::detail {

/// A node's key as GnuTLS holds it: a raw public key, with no certificate.
class TlsIdentity {
 public:
  TlsIdentity(const KeyPair& keys, bool fast_aes);
  TlsIdentity(const TlsIdentity&) = delete;
  TlsIdentity& operator=(const TlsIdentity&) = delete;
  ~TlsIdentity();

  gnutls_certificate_credentials_t credentials() const { return credentials_; }
  /// Whether the processor has instructions for it.
  bool fast_aes() const { return fast_aes_; }

 private:
  gnutls_certificate_credentials_t credentials_ = nullptr;
  bool fast_aes_;
};

/// One TLS 1.3 handshake, which succeeds only with the holder of `peer`.
class TlsHandshake {
 public:
  TlsHandshake(const TlsIdentity& identity, const PublicKey& peer, bool client,
               ngtcp2_conn* connection);
  TlsHandshake(const TlsHandshake&) = delete;
  TlsHandshake& operator=(const TlsHandshake&) = delete;
  ~TlsHandshake();

  bool peer_proven() const { return peer_proven_; }
  /// The name of the one that the two ends have chosen.
  std::string cipher() const;

 private:
  static int check_peer(gnutls_session_t session);

  ngtcp2_crypto_conn_ref reference_;
  ngtcp2_conn* connection_;
  PublicKey peer_;
  bool peer_proven_ = false;
  gnutls_session_t session_ = nullptr;
};

}  // namespace warren::detail
