#include <algorithm>
#include <bit>
#include <system_error>

#include <sodium.h>

#include "crypto/src/keys.hpp"

namespace warren::detail {

int leading_zero_bits(const NodeId& id) {
  int bits = 0;
  for (const std::uint8_t byte : id.bytes()) {
    bits += std::countl_zero(byte);
    if (byte != 0) break;
  }
  return bits;
}

NetworkKey::NetworkKey(const Network& network)
    : key_(derive("warren network", {bytes_of(network.name), bytes_of(network.secret)})),
      difficulty_(network.difficulty) {
  if (difficulty_ < 0 || difficulty_ > 32) {
    throw std::system_error(std::make_error_code(std::errc::invalid_argument),
                            "the difficulty must be 0 to 32 bits");
  }
}

NodeId NetworkKey::id_of(const PublicKey& key) const {
  std::array<std::uint8_t, 64> input{};
  std::ranges::copy(key_, std::ranges::copy(key, input.begin()).out);
  NodeId::Bytes id{};
  crypto_generichash(id.data(), id.size(), input.data(), input.size(), nullptr, 0);
  return NodeId(id);
}

std::optional<NodeId> NetworkKey::admit(const PublicKey& key) const {
  const NodeId id = id_of(key);
  if (leading_zero_bits(id) < difficulty_) return std::nullopt;
  return id;
}

NodeId NetworkKey::place(const Key& hash) const {
  NodeId::Bytes id{};
  std::copy_n(hash.begin(), id.size(), id.begin());
  for (int bit = 0; bit < difficulty_; ++bit) {
    id[bit / 8] &= static_cast<std::uint8_t>(~(0x80 >> (bit % 8)));
  }
  return NodeId(id);
}

}  // namespace warren::detail
