#include "crypto/src/keys.hpp"

#include <algorithm>
#include <map>

#include <sodium.h>

namespace warren::detail {
namespace {

constexpr std::size_t max_shared_conversions = 1 << 17;
thread_local std::optional<std::map<PublicKey, Key>> shared_conversions;

std::optional<Key> exchange_point(const PublicKey& key) {
  if (shared_conversions) {
    if (const auto known = shared_conversions->find(key); known != shared_conversions->end())
      return known->second;
    if (shared_conversions->size() == max_shared_conversions) shared_conversions->clear();
  }
  Key point{};
  if (crypto_sign_ed25519_pk_to_curve25519(point.data(), key.data()) != 0) return std::nullopt;
  if (shared_conversions) shared_conversions->emplace(key, point);
  return point;
}

}  // namespace

void share_key_conversions() {
  if (!shared_conversions) shared_conversions.emplace();
}

KeyPair::KeyPair(const Identity::Seed& seed) {
  init_crypto();
  crypto_sign_seed_keypair(public_.data(), secret_.data(), seed.data());
  crypto_sign_ed25519_sk_to_curve25519(exchange_secret_.data(), secret_.data());
}

KeyPair::~KeyPair() {
  wipe(secret_);
  wipe(exchange_secret_);
}

Signature KeyPair::sign_message(ByteView message) const {
  Signature signature{};
  crypto_sign_detached(signature.data(), nullptr, message.data(), message.size(), secret_.data());
  return signature;
}

std::optional<Key> KeyPair::pair_key(const PublicKey& peer, const NetworkKey& network) const {
  const std::optional<Key> point = exchange_point(peer);
  Key shared{};
  if (!point || crypto_scalarmult(shared.data(), exchange_secret_.data(), point->data()) != 0) {
    return std::nullopt;
  }
  const auto [low, high] = std::minmax(public_, peer);
  const Key key = derive("warren pair", {network.key(), shared, low, high});
  wipe(shared);
  return key;
}

std::optional<Bytes> KeyPair::open_sealed(ByteView sealed) const {
  const std::optional<Key> point = exchange_point(public_);
  if (!point || sealed.size() <= sealed_overhead) return std::nullopt;
  Bytes plain(sealed.size() - sealed_overhead);
  if (crypto_box_seal_open(plain.data(), sealed.data(), sealed.size(), point->data(),
                           exchange_secret_.data()) != 0)
    return std::nullopt;
  return plain;
}

std::optional<Bytes> seal_to(const PublicKey& key, ByteView plain) {
  const std::optional<Key> point = exchange_point(key);
  Bytes sealed(plain.size() + sealed_overhead);
  if (!point || crypto_box_seal(sealed.data(), plain.data(), plain.size(), point->data()) != 0)
    return std::nullopt;
  return sealed;
}

bool verify_message(const PublicKey& key, ByteView message, ByteView signature) {
  return signature.size() == std::tuple_size_v<Signature> &&
         crypto_sign_verify_detached(signature.data(), message.data(), message.size(),
                                     key.data()) == 0;
}

}  // namespace warren::detail
