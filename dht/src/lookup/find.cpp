#include "dht/src/lookup/find.hpp"

#include <warren/dht.pb.h>

namespace warren::detail {

Call make_find(const Overlay& overlay, const PublicKey& to, const Route& route,
               const NodeId& target, const std::optional<NodeId>& sought) {
  wire::Find find;
  find.set_target(field_of(target.bytes()));
  if (sought && *sought != target) find.set_sought(field_of(sought->bytes()));
  const auto lacks = [&overlay](bool v4) {
    return !overlay.rpc().mux().has_family(v4) && !overlay.routes().has_carrier(v4);
  };
  const bool over_v4 = route.remote.address.is_v4();
  find.set_no_ipv4(!over_v4 && lacks(true));
  find.set_no_ipv6(over_v4 && lacks(false));
  find.set_takes_detours(find.no_ipv4() || find.no_ipv6());
  if (shareable(overlay.advertised, route.remote.address))
    find.set_address(overlay.advertised.encode());
  Call call(to, route, Method::find, find.SerializeAsString());
  call.pad_to = (safe_datagram_size + Overlay::admission_cost) / 3 + 1;
  return call;
}

std::optional<std::vector<Contact>> contacts_in(const wire::Found& found, const Address& party,
                                                const NetworkKey& network) {
  std::vector<Contact> contacts;
  contacts.reserve(bucket_size);
  for (ByteReader reader(bytes_of(found.contacts()));
       !reader.rest().empty() && contacts.size() < bucket_size;) {
    const auto contact = Contact::read(reader, network);
    if (!reader.ok()) return std::nullopt;
    // One with too little work may be sound for a neighbour that asks for less.
    if (contact) contacts.push_back(contact->shared_with(party));
  }
  return contacts;
}

}  // namespace warren::detail
