#include "lib/services/vpn/addressing.hpp"

#include <algorithm>

#include <warren/community.pb.h>

namespace warren::detail {

Addressing::Addressing(const Key& secret, const NodeId& self, const std::vector<Prefix>& chosen,
                       bool ipv6, bool tap)
    : secret_(secret), self_{self, {}, tap} {
  for (const bool v6 : {false, true}) {
    const auto given = std::ranges::find_if(
        chosen, [v6](const Prefix& prefix) { return prefix.address.is_v4() != v6; });
    if (given != chosen.end()) {
      self_.claims.push_back({*given});
    } else if (!v6 || ipv6) {
      self_.claims.push_back({derived_address(self, v6, 0), 0});
    }
  }
}

std::vector<Prefix> Addressing::own() const {
  std::vector<Prefix> prefixes(self_.claims.size());
  std::ranges::transform(self_.claims, prefixes.begin(), &Claim::prefix);
  return prefixes;
}

std::string Addressing::profile() const {
  wire::TunnelProfile profile;
  for (const Claim& own_claim : self_.claims) {
    wire::TunnelProfile::Claim& claim = *profile.add_claims();
    claim.set_address(field_of(own_claim.prefix.address.bytes));
    claim.set_attempt(own_claim.attempt);
  }
  profile.set_settled(settled_);
  profile.set_tap(self_.tap);
  return profile.SerializeAsString();
}

bool Addressing::note(const NodeId& member, std::string_view profile) {
  wire::TunnelProfile fields;
  fields.ParseFromArray(profile.data(), static_cast<int>(profile.size()));
  Claimant other{member, {}, fields.tap()};
  for (const wire::TunnelProfile::Claim& field : fields.claims()) {
    const Address address{
        array_of<decltype(Address::bytes)>(field.address()).value_or(Address{}.bytes)};
    const bool v6 = !address.is_v4();
    const Prefix due = derived_address(member, v6, v6 ? 0 : field.attempt());
    const bool derived = field.attempt() < max_attempts && due.address == address;
    // Nobody chooses an address of the community's own IPv6 network, unless to pose as another.
    const bool fair = derived || !v6 || !due.contains(address);
    if (fair && other.claims.size() < 2)
      other.claims.push_back({{address}, derived ? field.attempt() : max_attempts});
  }

  bool moved = false;
  const bool later = settled_ != fields.settled() ? !settled_ : self_.id > member;
  for (Claim& mine : self_.claims) {
    for (const Claim& theirs : other.claims) {
      if (theirs.prefix.address != mine.prefix.address) continue;
      // A chosen address is no reason to move once settled, since anyone can claim one.
      if (mine.attempt + 1 < max_attempts && later && (theirs.derived() || !settled_)) {
        mine.prefix = derived_address(self_.id, false, ++mine.attempt);
        moved = true;
      } else if (!mine.derived() && later && !settled_) {
        displaced_by_ = member;
      }
    }
  }

  const auto known = std::ranges::find(members_, member, &Claimant::id);
  if (known != members_.end() &&
      std::ranges::equal(known->claims, other.claims, {}, &Claim::prefix, &Claim::prefix)) {
    *known = std::move(other);
  } else {
    if (known != members_.end()) members_.erase(known);
    members_.push_back(std::move(other));
  }
  assign();
  return moved;
}

void Addressing::forget(const NodeId& member) {
  std::erase_if(members_, [&](const Claimant& one) { return one.id == member; });
  assign();
}

const NodeId* Addressing::owner(const Address& address) const {
  const auto found = owners_.find(address);
  return found == owners_.end() ? nullptr : &found->second;
}

std::vector<Address> Addressing::claims_of(const NodeId& member) const {
  std::vector<Address> addresses;
  const auto known = std::ranges::find(members_, member, &Claimant::id);
  if (known == members_.end()) return addresses;
  for (const Claim& claim : known->claims) addresses.push_back(claim.prefix.address);
  return addresses;
}

std::string Addressing::trouble_with(const NodeId& member) const {
  const auto known = std::ranges::find(members_, member, &Claimant::id);
  if (known == members_.end() || known->claims.empty()) return "it runs no tunnel";
  if (known->tap != self_.tap) return known->tap ? "it uses TAP" : "it uses TUN";
  for (const Claim& claim : known->claims) {
    const Address& address = claim.prefix.address;
    if (!address.is_v4() && self_.claims.size() == 1) continue;
    if (!on_link(address)) return address.to_string() + " is outside this member's networks";
    if (owner(address) == nullptr || *owner(address) != member)
      return address.to_string() + " is taken";
  }
  return {};
}

/// A /16 in the upper half of 10/8, and a unique-local /64.
Prefix Addressing::derived_address(const NodeId& id, bool v6, std::uint32_t attempt) const {
  const Key network = derive("warren tunnel network", {secret_});
  const Key host = derive("warren tunnel host", {secret_, id.bytes(), encode(attempt)});
  if (!v6) {
    const std::uint32_t number = 1 + load<std::uint32_t>(host.data()) % (UINT16_MAX - 1);
    return {Address::v4(0x0a800000U | (network[0] & 0x7fU) << 16 | number), 96 + 16};
  }
  Address address{{0xfd}};
  std::copy_n(network.begin() + 1, 7, address.bytes.begin() + 1);
  std::copy_n(host.begin() + 4, 8, address.bytes.begin() + 8);
  return {address, 64};
}

bool Addressing::on_link(const Address& address) const {
  return std::ranges::any_of(self_.claims,
                             [&](const Claim& claim) { return claim.prefix.contains(address); });
}

/// An address belongs to the member whose ID gives it, and otherwise to the first that claimed it.
void Addressing::assign() {
  owners_.clear();
  for (const bool derived : {true, false}) {
    for (const Claimant& member : members_) {
      for (const Claim& claim : member.claims) {
        if (claim.derived() == derived && on_link(claim.prefix.address))
          owners_.try_emplace(claim.prefix.address, member.id);
      }
    }
  }
  for (const Claim& claim : self_.claims) owners_.erase(claim.prefix.address);
}

}  // namespace warren::detail
