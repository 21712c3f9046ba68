#include "transport/src/mux/packet.hpp"

namespace warren::detail {
namespace {
constexpr std::size_t mask_head_size = 16;
}

Mask::Mask(const Key& network_key)
    : head_key_(derive("warren mask head", {network_key})),
      rest_key_(derive("warren mask rest", {network_key})) {}

void Mask::apply(ByteSpan packet) const {
  toggle_rest(packet);
  toggle_head(packet);
}

bool Mask::remove(ByteSpan packet) const {
  if (packet.size() < min_datagram_size || packet.size() > max_datagram_size) return false;
  toggle_head(packet);
  if (kind_of(packet) > Kind::cookie) return false;
  toggle_rest(packet);
  return true;
}

void Mask::toggle_head(ByteSpan packet) const {
  const auto pad = wide_mac(head_key_, packet.last(mask_nonce_size));
  for (std::size_t i = 0; i < mask_head_size; ++i) packet[i] ^= pad[i];
}

void Mask::toggle_rest(ByteSpan packet) const {
  // The bulk of the traffic is ciphertext from here on, and is spared a second cipher.
  if (kind_of(packet) == Kind::data) return;
  xor_stream(rest_key_, load<std::uint64_t>(packet.last(mask_nonce_size).data()),
             packet.subspan(mask_head_size, packet.size() - min_datagram_size));
}

}  // namespace warren::detail
