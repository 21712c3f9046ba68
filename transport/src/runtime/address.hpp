// IP addresses, prefixes and endpoints.
#pragma once

#include <compare>
#include <string>

#include "crypto/src/bytes.hpp"

namespace warren::detail {

/// How far an address means the same host. The order is that of reach.
enum class Scope : std::uint8_t { invalid, loopback, local, global };

/// An IP address. IPv4 is held in its IPv4-mapped form.
struct Address {
  /// Where in `bytes` an IPv4 address begins.
  static constexpr std::size_t v4_offset = 12;

  std::array<std::uint8_t, 16> bytes{};

  static Address v4(std::uint32_t host_order);
  /// One in 100::/64, which RFC 6666 routes nowhere. It stands for a host that only a proxy can
  /// find.
  static Address alias(std::uint64_t number);
  /// Each platform defines this and `to_string`.
  static std::optional<Address> parse(std::string_view text);

  bool is_v4() const {
    return load<std::uint64_t>(bytes.data()) == 0 &&
           load<std::uint32_t>(bytes.data() + 8) == 0xffff0000;
  }
  bool is_alias() const { return load<std::uint64_t>(bytes.data()) == 1; }
  std::uint32_t to_v4() const;
  bool is_unspecified() const { return *this == Address{} || *this == v4(0); }
  Scope scope() const;
  /// Whether another host can use it as it is. An IPv6 link-local address needs its interface too.
  bool works_alone() const { return scope() >= Scope::local && bytes[0] != 0xfe; }
  /// What one host easily holds all of: an IPv4 address, or a /64.
  Address host() const;
  /// What one operator easily holds all of: a /24 or a /48.
  Address subnet() const;
  std::string to_string() const;

  /// In words, since the default calls `memcmp`, several times for each packet.
  friend bool operator==(const Address& a, const Address& b) {
    return load<std::uint64_t>(a.bytes.data() + 8) == load<std::uint64_t>(b.bytes.data() + 8) &&
           load<std::uint64_t>(a.bytes.data()) == load<std::uint64_t>(b.bytes.data());
  }
  friend auto operator<=>(const Address&, const Address&) = default;
};

/// An address, and the network around it.
struct Prefix {
  Address address;
  /// Of all 128, so 96 more than an IPv4 prefix is written with.
  int bits = 128;

  /// Reads `ADDRESS/BITS`. Throws `Error::invalid_address`.
  static Prefix parse(std::string_view text);
  int written_bits() const { return address.is_v4() ? bits - 96 : bits; }
  bool contains(const Address& other) const;
  std::string to_string() const;

  friend bool operator==(const Prefix&, const Prefix&) = default;
};

struct Endpoint {
  Address address;
  std::uint16_t port = 0;

  /// Reads the wire form. Anything else gives an empty endpoint.
  static Endpoint decode(std::string_view bytes);
  /// 4 or 16 bytes of address, then the port.
  std::string encode() const;
  std::string to_string() const;
  explicit operator bool() const { return port != 0; }

  friend bool operator==(const Endpoint&, const Endpoint&) = default;
  friend auto operator<=>(const Endpoint&, const Endpoint&) = default;

  template <class Hash>
  friend Hash AbslHashValue(Hash hash, const Endpoint& endpoint) {  // NOLINT(*-identifier-naming)
    return Hash::combine(std::move(hash), endpoint.address.bytes, endpoint.port);
  }
};

/// Whether an endpoint may be told to, or taken from, a party at `party`: a private address means
/// nothing to a public node, and must not let one aim packets at a private network.
inline bool shareable(const Endpoint& endpoint, const Address& party) {
  const Scope scope = endpoint.address.scope();
  return endpoint && scope != Scope::invalid && scope >= party.scope() &&
         !endpoint.address.is_alias();
}

struct HostAndPort {
  std::string host;
  std::uint16_t port = 0;
};

/// Splits `HOST:PORT` or `[IPV6]:PORT`. Throws `Error::invalid_address`.
HostAndPort split_host_and_port(std::string_view text);
/// The same, where the host must be a numeric address.
Endpoint parse_endpoint(std::string_view text);

}  // namespace warren::detail
