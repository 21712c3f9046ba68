// A router's key and addresses, and their wire format.
#pragma once

#include "crypto/src/keys.hpp"
#include "transport/src/runtime/address.hpp"

namespace warren::detail {

/// A router and where it listens. Either address may be empty.
struct Contact {
  /// Takes one contact from the front. None if its key lacks work, or if the bytes are malformed,
  /// which `reader` then shows.
  static std::optional<Contact> read(ByteReader& reader, const NetworkKey& network);
  /// The key, a byte with a bit for each family, and those addresses.
  void append_to(std::string& out) const;
  std::string encode() const;

  Endpoint& slot_for(const Endpoint& endpoint) { return endpoint.address.is_v4() ? v4 : v6; }
  bool has(const Endpoint& endpoint) const { return v4 == endpoint || v6 == endpoint; }
  bool has_address() const { return v4 || v6; }
  /// Less the addresses that must not pass to or from `party`.
  Contact shared_with(const Address& party) const;

  PublicKey key{};
  NodeId id;
  Endpoint v4;
  Endpoint v6;
};

inline Contact make_contact(const PublicKey& key, const NodeId& id, const Endpoint& endpoint) {
  Contact contact{key, id};
  contact.slot_for(endpoint) = endpoint;
  return contact;
}

}  // namespace warren::detail
