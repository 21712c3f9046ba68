// Derives a community's keys from its name and secret.
#pragma once

#include "transport/src/rpc/rpc.hpp"

namespace warren::detail {

inline constexpr std::size_t max_members = 256;

/// All that follows from a community's name and secret. Coordinators get the public key alone.
struct CommunityKeys {
  /// Throws `invalid_argument`.
  static Task<Key> harden(Runtime& runtime, NetworkKey network, std::string name,
                          std::string secret);
  CommunityKeys(const NetworkKey& network, const Key& hardened);

  /// What `from` shows `to`, over a session that has proven both.
  Key proof(const NodeId& from, const NodeId& to) const;

  Key secret;
  KeyPair signer;
  /// Its coordinators are among the routers closest to this.
  NodeId place;
  std::string service;
};

/// A line of a member list: the community's signature on one running node.
struct Ticket {
  static Ticket issue(const KeyPair& community, const Self& member);
  static std::optional<Ticket> decode(std::string_view bytes);

  std::string encode() const;
  bool valid(const PublicKey& community) const;
  friend bool operator==(const Ticket&, const Ticket&) = default;

  PublicKey key{};
  Instance instance = 0;
  Signature signature{};
};

}  // namespace warren::detail
