// Public-key operations: node IDs, signatures, key agreement and sealed boxes.
#pragma once

#include <warren/identity.hpp>

#include "crypto/src/primitives.hpp"

namespace warren::detail {

/// An Ed25519 public key.
struct PublicKey : std::array<std::uint8_t, 32> {};
using Signature = std::array<std::uint8_t, 64>;

int leading_zero_bits(const NodeId& id);

/// A network as the protocol sees it: a key, and the rule that turns public keys into IDs.
class NetworkKey {
 public:
  /// Throws `std::errc::invalid_argument` for a difficulty out of range.
  explicit NetworkKey(const Network& network);

  const Key& key() const { return key_; }
  int difficulty() const { return difficulty_; }

  NodeId id_of(const PublicKey& key) const;
  /// The one gate for foreign keys: the ID, if it shows enough work.
  std::optional<NodeId> admit(const PublicKey& key) const;
  /// The point of the ID space that `hash` names: its bits after the prefix that all IDs share.
  NodeId place(const Key& hash) const;

 private:
  Key key_;
  int difficulty_;
};

/// The operations that need a node's secret.
class KeyPair {
 public:
  explicit KeyPair(const Identity::Seed& seed);
  KeyPair(const KeyPair&) = default;
  KeyPair& operator=(const KeyPair&) = default;
  ~KeyPair();

  const PublicKey& public_key() const { return public_; }
  ByteView seed() const { return ByteView(secret_).first(32); }

  /// Signs a digest from `derive`, whose label keeps the uses of one key apart.
  Signature sign(const Key& digest) const { return sign_message(digest); }
  /// For keys of one use, in another protocol's format.
  Signature sign_message(ByteView message) const;
  /// The key that only this identity and `peer` can compute; none if `peer` is not a sound point.
  std::optional<Key> pair_key(const PublicKey& peer, const NetworkKey& network) const;
  std::optional<Bytes> open_sealed(ByteView sealed) const;

 private:
  PublicKey public_{};
  std::array<std::uint8_t, 64> secret_{};
  Key exchange_secret_{};
};

/// For a thread that simulates many nodes. From now on it converts each public key to its X25519
/// form once, and computes each agreement once for both ends. It keeps those secrets in memory.
void share_key_agreements();

inline constexpr std::size_t sealed_overhead = 48;
/// libsodium's sealed box, which only the holder of `key` can open. None if the key is unsound.
std::optional<Bytes> seal_to(const PublicKey& key, ByteView plain);

bool verify_message(const PublicKey& key, ByteView message, ByteView signature);
inline bool verify(const PublicKey& key, const Key& digest, ByteView signature) {
  return verify_message(key, digest, signature);
}

/// The first seed, counting on from `start`, whose ID has enough work. The number of threads does
/// not change the result.
Identity::Seed find_seed(const NetworkKey& network, const Key& start, unsigned threads,
                         const Identity::Progress& progress = {});

}  // namespace warren::detail
