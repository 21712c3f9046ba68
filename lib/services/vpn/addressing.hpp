// Assigns the addresses of a tunnel.
#pragma once

#include <map>

#include "crypto/src/keys.hpp"
#include "transport/src/runtime/address.hpp"

namespace warren::detail {

/// Which member of a tunnel has which address. Each says so in its profile.
class Addressing {
 public:
  /// An IPv4 address has only 16 bits of the ID's, so a member may need another try.
  static constexpr std::uint32_t max_attempts = 4;

  /// `chosen` replace the derived addresses of their families.
  Addressing(const Key& secret, const NodeId& self, const std::vector<Prefix>& chosen, bool ipv6,
             bool tap);

  /// IPv4 first.
  std::vector<Prefix> own() const;
  std::string profile() const;
  /// From now on this member gives way only to another that has settled too.
  void settle() { settled_ = true; }

  /// Takes a member's profile. True if this member has moved to make way for it.
  bool note(const NodeId& member, std::string_view profile);
  void forget(const NodeId& member);

  /// Within one of this member's networks.
  bool on_link(const Address& address) const;
  /// Null for this member's own.
  const NodeId* owner(const Address& address) const;
  /// What it claims, whether or not it has it.
  std::vector<Address> claims_of(const NodeId& member) const;
  /// Why packets cannot pass to that member at some address, or empty.
  std::string trouble_with(const NodeId& member) const;
  /// The member that had a chosen address of this one first.
  const std::optional<NodeId>& displaced_by() const { return displaced_by_; }

 private:
  struct Claim {
    Prefix prefix;
    std::uint32_t attempt = max_attempts;

    bool derived() const { return attempt < max_attempts; }
  };

  struct Claimant {
    NodeId id;
    std::vector<Claim> claims;
    bool tap = false;
  };

  Prefix derived_address(const NodeId& id, bool v6, std::uint32_t attempt) const;
  void assign();

  Key secret_;
  Claimant self_;
  bool settled_ = false;
  std::optional<NodeId> displaced_by_;
  /// In the order in which they made their present claims.
  std::vector<Claimant> members_;
  std::map<Address, NodeId> owners_;
};

}  // namespace warren::detail
