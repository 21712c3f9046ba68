#include "transport/src/quic/tls.hpp"

#include <algorithm>
#include <stdexcept>
#include <string>

#include <ngtcp2/ngtcp2_crypto_gnutls.h>

namespace warren::detail {
namespace {

// RFC 8410: an Ed25519 key in DER is a fixed prefix and its 32 bytes.
constexpr std::array<std::uint8_t, 12> public_der_prefix = {0x30, 0x2a, 0x30, 0x05, 0x06, 0x03,
                                                            0x2b, 0x65, 0x70, 0x03, 0x21, 0x00};
constexpr std::array<std::uint8_t, 16> secret_der_prefix = {
    0x30, 0x2e, 0x02, 0x01, 0x00, 0x30, 0x05, 0x06, 0x03, 0x2b, 0x65, 0x70, 0x04, 0x22, 0x04, 0x20};

Bytes der(ByteView prefix, ByteView key) {
  Bytes bytes(prefix.size() + key.size());
  std::ranges::copy(key, std::ranges::copy(prefix, bytes.begin()).out);
  return bytes;
}

gnutls_datum_t datum(Bytes& bytes) { return {bytes.data(), static_cast<unsigned>(bytes.size())}; }

void check_tls(int status) {
  if (status < 0) throw std::runtime_error(std::string("GnuTLS: ") + gnutls_strerror(status));
}

gnutls_priority_t parse_priorities(const std::string& ciphers) {
  const std::string text = "NONE:+VERS-TLS1.3:" + ciphers +
                           ":+AEAD:+GROUP-X25519:+SIGN-EDDSA-ED25519:+CTYPE-CLI-RAWPK:"
                           "+CTYPE-SRV-RAWPK:%DISABLE_TLS13_COMPAT_MODE";
  gnutls_priority_t parsed = nullptr;
  check_tls(gnutls_priority_init(&parsed, text.c_str(), nullptr));
  return parsed;
}

/// A server follows its client's order unless AES is slow on itself. So ChaCha20 is used if either
/// end needs it.
gnutls_priority_t priorities(bool fast_aes) {
  static const gnutls_priority_t aes_first = parse_priorities("+AES-128-GCM:+CHACHA20-POLY1305");
  static const gnutls_priority_t chacha_first =
      parse_priorities("+CHACHA20-POLY1305:+AES-128-GCM:%SERVER_PRECEDENCE");
  return fast_aes ? aes_first : chacha_first;
}

}  // namespace

TlsIdentity::TlsIdentity(const KeyPair& keys, bool fast_aes) : fast_aes_(fast_aes) {
  Bytes public_der = der(public_der_prefix, keys.public_key());
  Bytes secret_der = der(secret_der_prefix, keys.seed());
  const gnutls_datum_t public_key = datum(public_der);
  const gnutls_datum_t secret_key = datum(secret_der);
  check_tls(gnutls_certificate_allocate_credentials(&credentials_));
  // The two halves come from one seed, so the trial signature would prove nothing.
  gnutls_certificate_set_flags(credentials_, GNUTLS_CERTIFICATE_SKIP_KEY_CERT_MATCH);
  const int status = gnutls_certificate_set_rawpk_key_mem(
      credentials_, &public_key, &secret_key, GNUTLS_X509_FMT_DER, nullptr, 0, nullptr, 0, 0);
  wipe(secret_der);
  if (status < 0) gnutls_certificate_free_credentials(credentials_);
  check_tls(status);
}

TlsIdentity::~TlsIdentity() { gnutls_certificate_free_credentials(credentials_); }

TlsHandshake::TlsHandshake(const TlsIdentity& identity, const PublicKey& peer, bool client,
                           ngtcp2_conn* connection)
    : reference_{[](ngtcp2_crypto_conn_ref* reference) {
                   return static_cast<TlsHandshake*>(reference->user_data)->connection_;
                 },
                 this},
      connection_(connection),
      peer_(peer) {
  check_tls(gnutls_init(&session_, (client ? GNUTLS_CLIENT : GNUTLS_SERVER) | GNUTLS_ENABLE_RAWPK |
                                       GNUTLS_NO_TICKETS | GNUTLS_NO_END_OF_EARLY_DATA));
  check_tls(gnutls_priority_set(session_, priorities(identity.fast_aes())));
  check_tls(client ? ngtcp2_crypto_gnutls_configure_client_session(session_)
                   : ngtcp2_crypto_gnutls_configure_server_session(session_));
  check_tls(gnutls_credentials_set(session_, GNUTLS_CRD_CERTIFICATE, identity.credentials()));
  Bytes name = der(bytes_of("warren/1"), {});
  const gnutls_datum_t protocol = datum(name);
  check_tls(gnutls_alpn_set_protocols(session_, &protocol, 1, GNUTLS_ALPN_MANDATORY));
  if (!client) gnutls_certificate_server_set_request(session_, GNUTLS_CERT_REQUIRE);
  gnutls_session_set_verify_function(session_, check_peer);
  gnutls_session_set_ptr(session_, &reference_);
  ngtcp2_conn_set_tls_native_handle(connection, session_);
}

TlsHandshake::~TlsHandshake() { gnutls_deinit(session_); }

std::string TlsHandshake::cipher() const {
  const char* name = gnutls_cipher_get_name(gnutls_cipher_get(session_));
  return name != nullptr ? name : "";
}

int TlsHandshake::check_peer(gnutls_session_t session) {
  auto& self = *static_cast<TlsHandshake*>(
      static_cast<ngtcp2_crypto_conn_ref*>(gnutls_session_get_ptr(session))->user_data);
  unsigned count = 0;
  const gnutls_datum_t* keys = gnutls_certificate_get_peers(session, &count);
  self.peer_proven_ =
      keys != nullptr && count == 1 &&
      gnutls_certificate_type_get2(session, GNUTLS_CTYPE_PEERS) == GNUTLS_CRT_RAWPK &&
      std::ranges::equal(ByteView(keys->data, keys->size), der(public_der_prefix, self.peer_));
  return self.peer_proven_ ? 0 : GNUTLS_E_CERTIFICATE_ERROR;
}

}  // namespace warren::detail
