// Signed coordinates in the spanning tree.
#pragma once

#include "crypto/src/keys.hpp"

namespace warren::detail {

/// One step down the tree, signed by the parent. Keys in the tree are made for one run.
struct Hop {
  static constexpr std::size_t size = 104;

  static Hop grant(const KeyPair& parent, const PublicKey& root, const PublicKey& child,
                   std::uint32_t low, std::uint32_t high);
  static Hop read(ByteReader& reader);
  std::string encode() const;
  bool signed_by(const PublicKey& parent, const PublicKey& root) const;
  friend bool operator==(const Hop&, const Hop&) = default;

  PublicKey key{};
  /// Of the keys that reach the parent, those whose digit for this level is in [low, high).
  std::uint32_t low = 0;
  std::uint32_t high = 0;
  Signature signature{};
};

/// The lowest root wins.
inline std::uint64_t rank_of_root(const PublicKey& key) { return load<std::uint64_t>(key.data()); }

/// A node's coordinates: the way down to it from the root.
struct TreePosition {
  static constexpr std::size_t max_depth = 32;
  using Digits = std::array<std::uint32_t, max_depth>;

  /// A key's choice of child at each level.
  static Digits digits_of(const Key& key);

  std::size_t depth() const { return hops.size(); }
  const PublicKey& tip() const { return hops.empty() ? root : hops.back().key; }
  bool passes(const PublicKey& key) const;
  /// Of all keys, those that reach this node.
  double key_share() const;
  /// Four bytes of each hop's key.
  std::string address() const;

  /// The leading hops that it has in common with the way to a key, an address or another position.
  std::size_t shared(const Digits& digits) const;
  std::size_t shared(std::string_view address) const;
  std::size_t shared(const TreePosition& other) const;
  /// Checks the signatures after the first `trusted` hops.
  bool verify_from(std::size_t trusted) const;

  PublicKey root{};
  std::vector<Hop> hops;
};

}  // namespace warren::detail
