#include "lib/friends/tree_position.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

constexpr std::size_t label_size = 4;

Key hop_digest(const Hop& hop, const PublicKey& root) {
  return derive("warren hop", {root, hop.key, encode(hop.low), encode(hop.high)});
}

}  // namespace

Hop Hop::grant(const KeyPair& parent, const PublicKey& root, const PublicKey& child,
               std::uint32_t low, std::uint32_t high) {
  Hop hop{child, low, high};
  hop.signature = parent.sign(hop_digest(hop, root));
  return hop;
}

Hop Hop::read(ByteReader& reader) {
  return {reader.array<PublicKey>(), reader.integer<std::uint32_t>(),
          reader.integer<std::uint32_t>(), reader.array<Signature>()};
}

std::string Hop::encode() const {
  return field_of(key) + field_of(detail::encode(low)) + field_of(detail::encode(high)) +
         field_of(signature);
}

bool Hop::signed_by(const PublicKey& parent, const PublicKey& root) const {
  return verify(parent, hop_digest(*this, root), signature);
}

TreePosition::Digits TreePosition::digits_of(const Key& key) {
  std::array<std::uint8_t, sizeof(Digits)> bytes{};
  xor_stream(key, 0, bytes);
  Digits digits{};
  for (std::size_t level = 0; level < max_depth; ++level)
    digits[level] = load<std::uint32_t>(bytes.data() + 4 * level);
  return digits;
}

bool TreePosition::passes(const PublicKey& key) const {
  return root == key || std::ranges::count(hops, key, &Hop::key) > 0;
}

double TreePosition::key_share() const {
  double share = 1;
  for (const Hop& hop : hops) share *= hop.low < hop.high ? (hop.high - hop.low) * 0x1p-32 : 0;
  return share;
}

std::string TreePosition::address() const {
  std::string labels;
  for (const Hop& hop : hops) labels += text_of(hop.key).substr(0, label_size);
  return labels;
}

std::size_t TreePosition::shared(const Digits& digits) const {
  std::size_t level = 0;
  while (level < depth() && hops[level].low <= digits[level] && digits[level] < hops[level].high)
    ++level;
  return level;
}

std::size_t TreePosition::shared(std::string_view address) const {
  std::size_t level = 0;
  for (; level < depth() && address.starts_with(text_of(hops[level].key).substr(0, label_size));
       ++level) {
    address.remove_prefix(label_size);
  }
  return level;
}

std::size_t TreePosition::shared(const TreePosition& other) const {
  return root != other.root ? 0 : std::ranges::mismatch(hops, other.hops).in1 - hops.begin();
}

bool TreePosition::verify_from(std::size_t trusted) const {
  for (std::size_t level = trusted; level < depth(); ++level) {
    if (!hops[level].signed_by(level == 0 ? root : hops[level - 1].key, root)) return false;
  }
  return true;
}

}  // namespace warren::detail
