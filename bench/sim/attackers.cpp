#include "sim/attackers.hpp"

#include <warren/dht.pb.h>

namespace warren::bench {

using namespace detail;  // NOLINT(google-build-using-namespace)

void Gang::recruit(NodeCore& node, const Endpoint& address) {
  members_.answered(node.self.keys.public_key(), node.self.id, address, {});
  node.rpc().serve(Method::forward, Rpc::Effect::none, [](const Caller&, std::string_view) {});
  node.rpc().serve(Method::dial_back, Rpc::Effect::none,
                   [&node](const Caller& caller, std::string_view) { node.rpc().reply(caller); });
  node.rpc().serve<wire::Find>(
      Method::find, Rpc::Effect::none, [this, &node](const Caller& caller, const wire::Find& find) {
        const auto target = array_of<NodeId::Bytes>(find.target()).value();
        answer(node, caller, NodeId(target),
               NodeId(array_of<NodeId::Bytes>(find.sought()).value_or(target)));
        node.overlay_network().overlay.consider(caller);
      });
}

void Gang::answer(NodeCore& node, const Caller& caller, const NodeId& target,
                  const NodeId& sought) {
  const bool own_lookup = target == caller.id;
  if (attack_ == Attack::drop && !own_lookup) return;
  wire::Found found;
  found.set_clock(1);
  if (const auto key = keys_.find(sought); key != keys_.end() && !own_lookup) {
    const auto registered = node.overlay_network().overlay.index().instances(sought);
    found.add_instances(registered.empty() ? random_.next() : registered.front().instance);
    found.mutable_locator()->set_key(field_of(key->second));
  }
  const RoutingTable& table =
      attack_ == Attack::collude ? members_ : node.overlay_network().overlay.table();
  if (attack_ == Attack::misroute && !own_lookup) {
    for (std::size_t i = 0; i < std::min(bucket_size, table.size()); ++i) {
      table.entries()[random_.below(table.size())].contact.append_to(*found.mutable_contacts());
    }
  } else {
    std::size_t count = 0;
    table.visit_closest(target, [&](const RoutingTable::Entry& entry) {
      if (entry.contact.id == node.self.id || entry.contact.id == caller.id) return true;
      entry.contact.append_to(*found.mutable_contacts());
      return ++count < bucket_size;
    });
  }
  node.rpc().reply(caller, found.SerializeAsString());
}

}  // namespace warren::bench
