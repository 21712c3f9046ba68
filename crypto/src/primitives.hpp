// The symmetric primitives, all libsodium's.
#pragma once

#include <initializer_list>

#include "crypto/src/bytes.hpp"

namespace warren::detail {

using Key = std::array<std::uint8_t, 32>;
inline constexpr std::size_t tag_size = 16;
inline constexpr std::size_t nonce_size = 24;
inline constexpr std::size_t box_overhead = nonce_size + tag_size;

/// Selects libsodium's fast code. Safe to call often and from any thread.
void init_crypto();
void system_random(ByteSpan out);
void wipe(ByteSpan secret);

/// BLAKE2b-256 of the label and the parts, each after its length as two bytes.
Key derive(std::string_view label, std::initializer_list<ByteView> parts);

/// Argon2id with 64 MiB and three passes, which blocks for a tenth of a second or more.
Key stretch(ByteView passphrase, const Key& salt);

/// SipHash-2-4 under the first half of `key`.
std::uint64_t short_mac(const Key& key, ByteView message);
std::array<std::uint8_t, 16> wide_mac(const Key& key, ByteView message);

/// XORs `data` with ChaCha20's stream.
void xor_stream(const Key& key, std::uint64_t nonce, ByteSpan data);

/// XChaCha20-Poly1305 in place. `box` is a random nonce, the message, and room for the tag.
void seal_box(const Key& key, ByteView associated, ByteSpan box);
/// Decrypts in place and returns the message.
std::optional<ByteView> open_box(const Key& key, ByteView associated, ByteSpan box);

/// ChaCha20-Poly1305 in place, for a key that never sees the same counter twice.
/// `sealed` is the message and room for the tag.
void seal_counted(const Key& key, std::uint64_t counter, ByteSpan sealed);
std::optional<ByteView> open_counted(const Key& key, std::uint64_t counter, ByteSpan sealed);

/// A ChaCha20 generator: unpredictable from a secret seed, repeatable from a known one.
class Random {
 public:
  explicit Random(const Key& seed) : seed_(seed) {}

  void fill(ByteSpan out);
  std::uint64_t next();
  /// In [0, bound).
  std::uint64_t below(std::uint64_t bound) { return next() % bound; }
  /// In [0, 1).
  double fraction() { return static_cast<double>(next() >> 11) * 0x1p-53; }

  template <class Array>
  Array array() {
    Array bytes{};
    fill(bytes);
    return bytes;
  }

  template <class Items>
  void shuffle(Items& items) {
    for (std::size_t i = items.size(); i > 1; --i) std::swap(items[i - 1], items[below(i)]);
  }

 private:
  Key seed_;
  std::uint64_t refills_ = 0;
  std::array<std::uint8_t, 512> pool_{};
  std::size_t left_ = 0;
};

/// `seal_box` of a copy of `message`, under a new nonce.
std::string make_box(const Key& key, ByteView associated, std::string_view message, Random& random);

}  // namespace warren::detail
