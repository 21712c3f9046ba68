#include "crypto/src/keys.hpp"

#include <algorithm>
#include <memory>

#include <sodium.h>

namespace warren::detail {
namespace {

/// Results by their public inputs. Each has one slot, which a later one may take.
template <class Input, class Output>
class Memo {
 public:
  explicit Memo(std::size_t slots) : slots_(slots) {}

  template <class Compute>
  Output get(const Input& input, std::uint64_t hash, Compute compute) {
    auto& slot = slots_[hash % slots_.size()];
    if (!slot) slot = std::make_unique<std::pair<Input, Output>>(input, compute());
    if (slot->first != input) *slot = {input, compute()};
    return slot->second;
  }

 private:
  std::vector<std::unique_ptr<std::pair<Input, Output>>> slots_;
};

struct SharedResults {
  Memo<PublicKey, std::optional<Key>> points{1 << 18};
  /// The second end of an agreement follows the first within a round trip.
  Memo<std::pair<PublicKey, PublicKey>, std::optional<Key>> secrets{1 << 15};
};

// Not the owner: MinGW may free a thread's variables before it runs their destructors, so a
// thread that runs real nodes must have none with one.
thread_local SharedResults* shared_results = nullptr;

std::uint64_t hash_of(const PublicKey& key) { return load<std::uint64_t>(key.data()); }

std::optional<Key> exchange_point(const PublicKey& key) {
  const auto convert = [&key]() -> std::optional<Key> {
    Key point{};
    if (crypto_sign_ed25519_pk_to_curve25519(point.data(), key.data()) != 0) return std::nullopt;
    return point;
  };
  return shared_results ? shared_results->points.get(key, hash_of(key), convert) : convert();
}

}  // namespace

void share_key_agreements() {
  thread_local const std::unique_ptr<SharedResults, void (*)(SharedResults*)> owner(
      new SharedResults, [](SharedResults* results) {
        shared_results = nullptr;
        delete results;
      });
  shared_results = owner.get();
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
  const auto agree = [&]() -> std::optional<Key> {
    const std::optional<Key> point = exchange_point(peer);
    std::optional<Key> secret(std::in_place);
    if (!point || crypto_scalarmult(secret->data(), exchange_secret_.data(), point->data()) != 0)
      secret.reset();
    return secret;
  };
  const auto [low, high] = std::minmax(public_, peer);
  std::optional<Key> shared =
      shared_results ? shared_results->secrets.get({low, high}, hash_of(low) + hash_of(high), agree)
                     : agree();
  if (!shared) return std::nullopt;
  const Key key = derive("warren pair", {network.key(), *shared, low, high});
  wipe(*shared);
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
