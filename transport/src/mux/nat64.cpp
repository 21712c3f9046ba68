#include "transport/src/mux/nat64.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

// Two lost packets, and still within the time for which a bootstrap node is tried.
constexpr Duration native_patience = 700ms;
constexpr Duration discovery_patience = 3s;
constexpr Duration prefix_recheck_pause = 5min;
constexpr Duration no_prefix_recheck_pause = 10s;
constexpr std::array nat64_prefix_lengths = {96, 64, 56, 48, 40, 32};
// The addresses of ipv4only.arpa: 192.0.0.170 and 192.0.0.171.
constexpr std::array<std::uint32_t, 2> well_known_addresses = {0xc00000aa, 0xc00000ab};

/// Where that byte of the IPv4 address goes. The ninth byte of the whole is reserved.
std::size_t embedded_position(const Prefix& prefix, std::size_t index) {
  const std::size_t position = static_cast<std::size_t>(prefix.bits) / 8 + index;
  return prefix.bits <= 64 && position >= 8 ? position + 1 : position;
}

bool is_public_v4(const Address& address) {
  return address.is_v4() && address.scope() == Scope::global;
}

}  // namespace

Address nat64_embed(const Prefix& prefix, const Address& v4) {
  Address v6;
  std::copy_n(prefix.address.bytes.begin(), prefix.bits / 8, v6.bytes.begin());
  for (std::size_t i = 0; i < 4; ++i)
    v6.bytes[embedded_position(prefix, i)] = v4.bytes[Address::v4_offset + i];
  return v6;
}

std::optional<Address> nat64_extract(const Prefix& prefix, const Address& v6) {
  Address v4 = Address::v4(0);
  for (std::size_t i = 0; i < 4; ++i)
    v4.bytes[Address::v4_offset + i] = v6.bytes[embedded_position(prefix, i)];
  return nat64_embed(prefix, v4) == v6 ? std::optional(v4) : std::nullopt;
}

std::optional<Prefix> nat64_prefix_in(std::span<const Address> answers) {
  for (const Address& answer : answers) {
    if (answer.is_v4() || answer.scope() < Scope::local) continue;
    for (const int bits : nat64_prefix_lengths) {
      const Prefix prefix{nat64_embed({answer, bits}, Address::v4(0)), bits};
      const std::optional<Address> v4 = nat64_extract(prefix, answer);
      if (v4 && std::ranges::count(well_known_addresses, v4->to_v4()) > 0) return prefix;
    }
  }
  return std::nullopt;
}

void Nat64::reset(bool has_ipv6) {
  possible_ = has_ipv6 && resolver_;
  if (!possible_) prefix_.reset();
  asked_.reset();
  first_native_send_ = never;
  heard_native_ = heard_translated_ = false;
}

void Nat64::discover() {
  const Time now = runtime_.now();
  const Duration pause = prefix_ ? prefix_recheck_pause : no_prefix_recheck_pause;
  if (!possible_ || resolving_ || (asked_ && now - *asked_ < pause)) return;
  asked_ = now;
  resolving_ = true;
  resolver_("ipv4only.arpa", [this](const std::vector<Address>& answers) {
    resolving_ = false;
    const std::optional<Prefix> found = possible_ ? nat64_prefix_in(answers) : std::nullopt;
    if (found && found != prefix_)
      runtime_.monitor.say(LogLevel::info, "this network has NAT64 at ", *found);
    // A name server that fails once must not cost a way that works.
    if (found || !heard_translated_) prefix_ = found;
    on_settled_();
  });
}

bool Nat64::pending() const {
  return possible_ && !prefix_ &&
         (!asked_ || (resolving_ && runtime_.now() - *asked_ < discovery_patience));
}

bool Nat64::native_in_doubt(bool refused) {
  if (refused) heard_native_ = false;
  if (heard_native_ || !possible_) return false;
  const Time now = runtime_.now();
  first_native_send_ = std::min(first_native_send_, now);
  return refused || now - first_native_send_ >= native_patience;
}

Address Nat64::translated(const Address& address) const {
  return prefix_ && is_public_v4(address) ? nat64_embed(*prefix_, address) : address;
}

Address Nat64::original(const Address& address) const {
  const std::optional<Address> v4 = prefix_ ? nat64_extract(*prefix_, address) : std::nullopt;
  return v4 && is_public_v4(*v4) ? *v4 : address;
}

Address Nat64::heard_from(const Address& source) {
  const Address sender = original(source);
  if (is_public_v4(sender)) (sender == source ? heard_native_ : heard_translated_) = true;
  return sender;
}

}  // namespace warren::detail
