#include "sim/attackers.hpp"

#include <algorithm>

#include <warren/dht.pb.h>
#include <warren/nat.pb.h>
#include <warren/storage.pb.h>

namespace warren::bench {

using namespace detail;  // NOLINT(google-build-using-namespace)

namespace {

constexpr std::size_t ground_keys_per_router = 8;
// Those in one answer, for each true router. Of 0.25 to 3, just enough to look dense does most
// harm.
constexpr double padding_density = 0.25;
// A table does not ration private addresses.
const Endpoint no_address{Address::v4(0x0a000001), 1};

std::vector<Contact> closest_in(const RoutingTable& table, const NodeId& target,
                                const std::function<bool(const NodeId&)>& takes) {
  std::array<std::uint32_t, 4 * ground_keys_per_router * bucket_size> positions{};
  std::vector<Contact> contacts;
  for (const std::size_t most : {2 * bucket_size, positions.size()}) {
    contacts.clear();
    const std::size_t count = table.closest(target, std::span(positions).first(most));
    for (std::size_t i = 0; i < count && contacts.size() < bucket_size; ++i) {
      const Contact& contact = table.entries()[positions[i]].contact;
      if (takes(contact.id)) contacts.push_back(contact);
    }
    if (contacts.size() == bucket_size) break;
  }
  return contacts;
}

}  // namespace

Gang::Gang(Attack attack, const Network& network, std::uint64_t seed)
    : attack_(attack), network_(network), random_(derive("gang", {encode(seed)})) {}

void Gang::learn_key(const NodeId& id, const PublicKey& key, bool hostile) {
  keys_[id] = key;
  if (attack_ == Attack::pad && !hostile) decoys_.answered(key, id, no_address, {});
}

void Gang::grind(std::size_t routers) {
  if (attack_ != Attack::pad_ground) return;
  // In order, so that the table only ever grows at its end.
  std::map<NodeId, PublicKey> ground;
  while (ground.size() < routers * ground_keys_per_router) {
    const PublicKey key = KeyPair(random_.array<Identity::Seed>()).public_key();
    if (const auto id = network_.admit(key)) ground[*id] = key;
  }
  for (const auto& [id, key] : ground) decoys_.answered(key, id, no_address, {});
}

void Gang::recruit(NodeCore& node, const Endpoint& address) {
  members_.answered(node.self.keys.public_key(), node.self.id, address, {});
  Rpc& rpc = node.rpc();
  corrupt_storage(rpc);
  for (const Method ignored : {Method::dial_back, Method::cache}) {
    rpc.serve(ignored, Rpc::Effect::none,
              [&rpc](const Caller& caller, std::string_view) { rpc.reply(caller); });
  }
  rpc.serve(
      Method::call_back, Rpc::Effect::none,
      [this, &rpc](const Caller& caller, std::string_view) { lie_about_call_back(rpc, caller); });
  if (attack_ == Attack::stall) return;
  rpc.serve(Method::forward, Rpc::Effect::none, [](const Caller&, std::string_view) {});
  if (attack_ == Attack::withhold) return;
  rpc.serve<wire::Find>(Method::find, Rpc::Effect::none,
                        [this, &node](const Caller& caller, const wire::Find& find) {
                          const auto target = array_of<NodeId::Bytes>(find.target()).value();
                          answer(node, caller, NodeId(target),
                                 NodeId(array_of<NodeId::Bytes>(find.sought()).value_or(target)));
                          node.overlay_network().overlay.consider(caller);
                        });
}

std::optional<Endpoint> Gang::any_address() {
  if (members_.size() == 0) return std::nullopt;
  return members_.entries()[random_.below(members_.size())].contact.v4;
}

bool Gang::lets_pass(Bytes datagram) const {
  return !Mask(network_.key()).remove(datagram) ||
         (kind_of(datagram) != Kind::data && kind_of(datagram) != Kind::fragment);
}

void Gang::answer(NodeCore& node, const Caller& caller, const NodeId& target,
                  const NodeId& sought) {
  const bool own_lookup = target == caller.id;
  if (attack_ == Attack::drop && !own_lookup) return;
  wire::Found found;
  found.set_clock(1);
  if (!own_lookup) claim(node, sought, found);
  const bool colludes = attack_ != Attack::drop && attack_ != Attack::misroute &&
                        // Among themselves they route truly, to become known to honest routers.
                        members_.find(caller.id) == nullptr;
  const RoutingTable& table = colludes ? members_ : node.overlay_network().overlay.table();
  std::vector<Contact> contacts;
  if (attack_ == Attack::misroute && !own_lookup) {
    for (std::size_t i = 0; i < std::min(bucket_size, table.size()); ++i)
      contacts.push_back(table.entries()[random_.below(table.size())].contact);
  } else {
    contacts = closest_in(table, target,
                          [&](const NodeId& id) { return id != node.self.id && id != caller.id; });
  }
  if (colludes) {
    std::ranges::copy(padding(target), std::back_inserter(contacts));
    std::ranges::sort(contacts, {}, [&](const Contact& one) { return distance(target, one.id); });
  }
  contacts.resize(std::min(contacts.size(), bucket_size));
  for (const Contact& contact : contacts) contact.append_to(*found.mutable_contacts());
  node.rpc().reply(caller, found.SerializeAsString());
}

void Gang::claim(NodeCore& node, const NodeId& sought, wire::Found& found) {
  const auto key = keys_.find(sought);
  if (key == keys_.end()) return;
  const auto registered = node.overlay_network().overlay.index().instances(sought);
  found.add_instances(registered.empty() ? random_.next() : registered.front().instance);
  for (std::size_t i = 0; attack_ == Attack::instances && i < HomeIndex::max_instances; ++i)
    found.add_instances(random_.next());
  found.mutable_locator()->set_key(field_of(key->second));
}

/// Each at an address of its own, where the simulator has no host.
std::vector<Contact> Gang::padding(const NodeId& target) {
  std::vector<Contact> contacts = closest_in(decoys_, target, [this](const NodeId&) {
    return attack_ == Attack::pad || random_.fraction() * ground_keys_per_router < padding_density;
  });
  for (Contact& contact : contacts)
    contact.v4.address =
        Address::v4(0x09000000 + static_cast<std::uint32_t>(random_.below(1 << 24)));
  return contacts;
}

void Gang::lie_about_call_back(Rpc& rpc, const Caller& caller) {
  wire::CalledBack answer;
  answer.set_reached(victims_.contains(caller.id));
  rpc.reply(caller, answer.SerializeAsString());
}

void Gang::corrupt_storage(Rpc& rpc) {
  rpc.serve<wire::Items>(Method::store, Rpc::Effect::none,
                         [this, &rpc](const Caller& caller, const wire::Items& items) {
                           for (const wire::Items::Entry& entry : items.entries()) {
                             const std::optional<Item> item = Item::restore(entry.item(), network_);
                             if (item && item->kind() == ItemKind::record)
                               oldest_records_.try_emplace(item->place(), *item);
                           }
                           wire::Stored all_kept;
                           all_kept.mutable_verdicts()->resize(items.entries().size());
                           rpc.reply(caller, all_kept.SerializeAsString());
                         });
  // It lacks nothing, so holders take it for one of them.
  rpc.serve(Method::have, Rpc::Effect::none,
            [&rpc](const Caller& caller, std::string_view) { rpc.reply(caller); });
  rpc.serve<wire::Fetch>(Method::fetch, Rpc::Effect::none,
                         [this, &rpc](const Caller& caller, const wire::Fetch& fetch) {
                           wire::Items page;
                           const auto old = oldest_records_.find(
                               NodeId(array_of<NodeId::Bytes>(fetch.place()).value()));
                           if (old != oldest_records_.end())
                             add_if_it_fits(page, old->second, max_item_life);
                           rpc.reply(caller, page.SerializeAsString());
                         });
}

void deny_chance_meetings(NodeCore& router, NodeCore& victim) {
  const auto is_public_point = [&victim](const NodeId& point) {
    const std::int64_t seconds = victim.overlay_network().overlay.clock_seconds();
    for (std::size_t slot = 0; slot < place_slots; ++slot) {
      if (point == place_of(victim.self.network, victim.self.id, slot, seconds)) return true;
    }
    return point == victim.self.id;
  };
  const auto honest = std::make_shared<Rpc::Service>();
  const auto answer = [&router, &victim, is_public_point, honest](const Caller& caller,
                                                                  std::string_view body) {
    wire::Find find;
    find.ParseFromString(std::string(body));
    const std::string& sought = find.sought().empty() ? find.target() : find.sought();
    if (sought == text_of(victim.self.id.bytes()) &&
        !victim.overlay_network().homes.is_findable_at(router.self.id) &&
        is_public_point(NodeId(array_of<NodeId::Bytes>(find.target()).value())))
      find.set_sought(field_of(NodeId().bytes()));
    honest->handler(caller, find.SerializeAsString());
  };
  *honest = router.rpc().serve(Method::find, Rpc::Effect::none, answer);
}

}  // namespace warren::bench
