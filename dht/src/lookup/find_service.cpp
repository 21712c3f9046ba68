#include "dht/src/lookup/find_service.hpp"

#include <warren/dht.pb.h>

#include "dht/src/routing/locator.hpp"

namespace warren::detail {
namespace {

/// The caller knows the address that it dialled, so only one of the other family is news.
template <class Message>
void add_other_address(const Overlay& overlay, const Caller& caller, Message& message) {
  const Address& party = caller.route.remote.address;
  for (const Endpoint& own : overlay.addresses()) {
    if (own.address.is_v4() != party.is_v4() && shareable(own, party)) {
      message.add_addresses(own.encode());
    }
  }
}

void report_on(Overlay& overlay, const NodeId& sought, const Address& party, wire::Found& found) {
  if (sought == overlay.self().id) found.add_instances(overlay.self().instance);
  const Time now = overlay.runtime().now();
  const std::string* locator = nullptr;
  for (const Registration& registration : overlay.index().instances(sought)) {
    if (registration.expires <= now) continue;
    found.add_instances(registration.instance);
    if (locator == nullptr) locator = &registration.locator;
  }
  if (found.instances().empty()) locator = overlay.index().cached(sought, now);
  if (locator == nullptr || !found.mutable_locator()->ParseFromString(*locator)) return;

  ByteReader reader(bytes_of(found.locator().home()));
  const auto home = Contact::read(reader, overlay.self().network);
  if (!home || home->shared_with(party).encode() != found.locator().home()) {
    // The caller still needs the key, but not an address that is private to others.
    found.mutable_locator()->clear_home();
    found.mutable_locator()->clear_signature();
  }
}

void answer_find(Overlay& overlay, Caller caller, const wire::Find& find) {
  const auto target = array_of<NodeId::Bytes>(find.target());
  if (!target) {
    overlay.rpc().refuse(caller, Error::protocol_violation);
    return;
  }
  const Address& party = caller.route.remote.address;
  wire::Found found;
  found.set_clock(static_cast<std::uint64_t>(
      std::max<std::int64_t>(overlay.runtime().wall_clock().count(), 0)));
  found.set_no_relay(!overlay.can_relay());
  add_other_address(overlay, caller, found);
  report_on(overlay, NodeId(array_of<NodeId::Bytes>(find.sought()).value_or(*target)), party,
            found);

  // The field's tag and length, and a contact at its largest.
  const std::size_t room = Envelope::max_whole_body - found.ByteSizeLong() - 3 - 57;
  std::string& contacts = *found.mutable_contacts();
  contacts.reserve(Envelope::max_whole_body);
  std::size_t count = 0;
  const DetourOffer offer = find.takes_detours() ? overlay.rpc().detour_offer() : DetourOffer{};
  const bool wants_v4 = !find.no_ipv4() || offer.v4;
  const bool wants_v6 = !find.no_ipv6() || offer.v6;
  overlay.table().visit_closest(NodeId(*target), [&](const RoutingTable::Entry& entry) {
    const Contact contact = entry.contact.shared_with(party);
    const bool usable = (contact.v4 && wants_v4) || (contact.v6 && wants_v6);
    if (entry.misses == 0 && usable && !contact.has(caller.route.remote)) {
      contact.append_to(contacts);
      ++count;
    }
    return count < bucket_size && contacts.size() <= room;
  });
  if (caller.router) caller.budget -= Overlay::admission_cost;
  overlay.rpc().reply(caller, found.SerializeAsString());
  const Endpoint claimed = Endpoint::decode(find.address());
  if (shareable(claimed, party) && claimed.address.is_v4() == party.is_v4())
    caller.route.remote = claimed;
  overlay.consider(caller);
}

}  // namespace

void serve_overlay(Overlay& overlay, bool light) {
  Rpc& rpc = overlay.rpc();
  rpc.serve(Method::ping, Rpc::Effect::none, [&overlay](const Caller& caller, std::string_view) {
    wire::Pong pong;
    add_other_address(overlay, caller, pong);
    overlay.rpc().reply(caller, pong.SerializeAsString());
  });
  if (light) return;

  rpc.serve<wire::Find>(Method::find, Rpc::Effect::none,
                        [&overlay](const Caller& caller, const wire::Find& find) {
                          answer_find(overlay, caller, find);
                        });
  rpc.serve<wire::Locator>(
      Method::cache, Rpc::Effect::changes_state,
      [&overlay](const Caller& caller, wire::Locator& message) {
        const auto locator = Locator::check(message, overlay.self().network);
        if (!locator || !locator->home.shared_with(caller.route.remote.address).has_address()) {
          overlay.rpc().refuse(caller, Error::refused);
          return;
        }
        // Unknown fields are not signed, and would make the entry as large as the caller likes.
        wire::Locator bare;
        bare.set_key(message.key());
        bare.set_home(message.home());
        bare.set_signature(message.signature());
        overlay.index().cache(locator->id, bare.SerializeAsString(), overlay.runtime().now());
        overlay.rpc().reply(caller);
      });
}

}  // namespace warren::detail
