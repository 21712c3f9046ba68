#include "crypto/src/primitives.hpp"

#include <algorithm>
#include <stdexcept>
#include <system_error>

#include <sodium.h>

namespace warren::detail {

void init_crypto() {
  static const int status = sodium_init();
  if (status < 0) throw std::runtime_error("libsodium cannot start");
}

void system_random(ByteSpan out) {
  init_crypto();
  randombytes_buf(out.data(), out.size());
}

void wipe(ByteSpan secret) { sodium_memzero(secret.data(), secret.size()); }

Key derive(std::string_view label, std::initializer_list<ByteView> parts) {
  init_crypto();
  Key key{};
  crypto_generichash_state state;
  crypto_generichash_init(&state, nullptr, 0, key.size());
  const auto absorb = [&state](ByteView part) {
    if (part.size() > UINT16_MAX) throw std::length_error("a name or secret exceeds 65,535 bytes");
    const auto length = encode(static_cast<std::uint16_t>(part.size()));
    crypto_generichash_update(&state, length.data(), length.size());
    crypto_generichash_update(&state, part.data(), part.size());
  };
  absorb(bytes_of(label));
  for (const ByteView part : parts) absorb(part);
  crypto_generichash_final(&state, key.data(), key.size());
  return key;
}

Key stretch(ByteView passphrase, const Key& salt) {
  init_crypto();
  Key key{};
  if (crypto_pwhash(key.data(), key.size(), reinterpret_cast<const char*>(passphrase.data()),
                    passphrase.size(), salt.data(), 3, 64 << 20,
                    crypto_pwhash_ALG_ARGON2ID13) != 0) {
    throw std::system_error(std::make_error_code(std::errc::not_enough_memory), "Argon2");
  }
  return key;
}

std::uint64_t short_mac(const Key& key, ByteView message) {
  std::array<std::uint8_t, 8> mac{};
  crypto_shorthash_siphash24(mac.data(), message.data(), message.size(), key.data());
  return load<std::uint64_t>(mac.data());
}

std::array<std::uint8_t, 16> wide_mac(const Key& key, ByteView message) {
  std::array<std::uint8_t, 16> mac{};
  crypto_shorthash_siphashx24(mac.data(), message.data(), message.size(), key.data());
  return mac;
}

void xor_stream(const Key& key, std::uint64_t nonce, ByteSpan data) {
  if (data.empty()) return;
  crypto_stream_chacha20_xor(data.data(), data.data(), data.size(), encode(nonce).data(),
                             key.data());
}

void seal_box(const Key& key, ByteView associated, ByteSpan box) {
  std::uint8_t* message = box.data() + nonce_size;
  crypto_aead_xchacha20poly1305_ietf_encrypt(message, nullptr, message, box.size() - box_overhead,
                                             associated.data(), associated.size(), nullptr,
                                             box.data(), key.data());
}

std::optional<ByteView> open_box(const Key& key, ByteView associated, ByteSpan box) {
  if (box.size() < box_overhead) return std::nullopt;
  const ByteSpan sealed = box.subspan(nonce_size);
  if (crypto_aead_xchacha20poly1305_ietf_decrypt(sealed.data(), nullptr, nullptr, sealed.data(),
                                                 sealed.size(), associated.data(),
                                                 associated.size(), box.data(), key.data()) != 0) {
    return std::nullopt;
  }
  return sealed.first(sealed.size() - tag_size);
}

void seal_counted(const Key& key, std::uint64_t counter, ByteSpan sealed) {
  crypto_aead_chacha20poly1305_encrypt(sealed.data(), nullptr, sealed.data(),
                                       sealed.size() - tag_size, nullptr, 0, nullptr,
                                       encode(counter).data(), key.data());
}

std::optional<ByteView> open_counted(const Key& key, std::uint64_t counter, ByteSpan sealed) {
  if (sealed.size() < tag_size || crypto_aead_chacha20poly1305_decrypt(
                                      sealed.data(), nullptr, nullptr, sealed.data(), sealed.size(),
                                      nullptr, 0, encode(counter).data(), key.data()) != 0) {
    return std::nullopt;
  }
  return sealed.first(sealed.size() - tag_size);
}

void Random::fill(ByteSpan out) {
  while (!out.empty()) {
    if (left_ == 0) {
      crypto_stream_chacha20(pool_.data(), pool_.size(), encode(refills_++).data(), seed_.data());
      left_ = pool_.size();
    }
    const std::size_t size = std::min(left_, out.size());
    left_ -= size;
    std::memcpy(out.data(), pool_.data() + left_, size);
    out = out.subspan(size);
  }
}

std::uint64_t Random::next() {
  return load<std::uint64_t>(array<std::array<std::uint8_t, 8>>().data());
}

std::string make_box(const Key& key, ByteView associated, std::string_view message,
                     Random& random) {
  Bytes box(box_overhead + message.size());
  random.fill(ByteSpan(box).first(nonce_size));
  std::ranges::copy(message, box.begin() + nonce_size);
  seal_box(key, associated, box);
  return field_of(box);
}

}  // namespace warren::detail
