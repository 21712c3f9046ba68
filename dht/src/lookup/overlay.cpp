#include "dht/src/lookup/overlay.hpp"

#include <algorithm>

#include <warren/dht.pb.h>

#include "dht/src/lookup/lookup.hpp"

namespace warren::detail {
namespace {

constexpr Duration upkeep_interval = 10s;
constexpr Duration refresh_interval = 15min;
constexpr std::size_t checks_per_upkeep = 16;
constexpr std::size_t max_checks = 64;
// A far bucket needs only a start: the routers that call fill the rest.
constexpr std::size_t far_bucket_width = 4;

NodeId random_id_in_bucket(const NodeId& self, int shared, Random& random) {
  auto bytes = random.array<NodeId::Bytes>();
  for (int bit = 0; bit <= shared; ++bit) {
    const int mask = 0x80 >> (bit % 8);
    const int wanted = (self.bytes()[bit / 8] & mask) ^ (bit == shared ? mask : 0);
    bytes[bit / 8] = static_cast<std::uint8_t>((bytes[bit / 8] & ~mask) | wanted);
  }
  return NodeId(bytes);
}

}  // namespace

Overlay::Overlay(TaskContext& context, Rpc& rpc, std::size_t breadth)
    : context_(context),
      rpc_(rpc),
      table_(rpc.self().id, rpc.self().network.difficulty(), breadth,
             derive("warren table sample", {rpc.self().keys.seed()})),
      routes_(context, rpc),
      grew_(context.runtime),
      tasks_(context) {}

void Overlay::set_addresses(std::vector<Endpoint> addresses) {
  addresses_ = std::move(addresses);
  rpc_.set_router(!addresses_.empty());
  if (addresses_.empty()) {
    tasks_.cancel();
  } else if (tasks_.size() == 0) {
    tasks_.spawn(upkeep());
  }
}

std::vector<Contact> Overlay::closest(const NodeId& target, std::size_t count) const {
  std::vector<Contact> contacts;
  table_.visit_closest(target, [&](const RoutingTable::Entry& entry) {
    if (entry.misses == 0) contacts.push_back(entry.contact);
    return contacts.size() < count;
  });
  return contacts;
}

Duration Overlay::usual_wait() const {
  return mean_rtt_ == Duration{} ? 300ms : std::clamp<Duration>(mean_rtt_ * 7 / 4, 20ms, 1s);
}

void Overlay::note(const Contact& contact, const Route& route, const Reply& reply) {
  // A call that this node had no room for says nothing of the contact.
  if (!reply.observed && reply.error == Error::limit_reached) return;
  routes_.note(contact, route, reply);
  // A router passes its table on, and a carrier's word is no proof of an address.
  if (route.is_detour() && rpc_.router()) return;
  if (!reply.observed) {
    const RoutingTable::Entry* entry = table_.find(contact.id);
    const bool first_miss = entry != nullptr && entry->misses == 0;
    table_.missed(contact.id, route.remote);
    // Failures come together, so each has two more contacts checked. That dies out in ordinary
    // churn, and runs through the whole table when half of it is gone.
    if (first_miss && rpc_.router()) check_stalest(2);
    return;
  }
  if (contact.id == self().id && reply.instance == self().instance) return;
  mean_rtt_ = mean_rtt_ == Duration{} ? reply.rtt : (mean_rtt_ * 15 + reply.rtt) / 16;
  if (!reply.router) {
    const RoutingTable::Entry* entry = table_.find(contact.id);
    if (entry != nullptr && entry->contact.has(route.remote)) table_.remove(contact.id);
  } else if (table_.answered(contact.key, contact.id, rpc_.mux().canonical(route.remote),
                             runtime().now())) {
    grew_.notify();
  }
}

void Overlay::note_claim(const NodeId& id, const Endpoint& claimed) {
  RoutingTable::Entry* entry = table_.find(id);
  if (!rpc_.router() || entry == nullptr || entry->contact.slot_for(claimed) ||
      entry->other_family_tried || !rpc_.mux().can_reach(claimed)) {
    return;
  }
  entry->other_family_tried = true;
  call_unasked(entry->contact, claimed);
}

void Overlay::consider(const Caller& caller) {
  if (!caller.router || caller.route.socket != main_socket) return;
  const Endpoint& endpoint = caller.route.remote;
  if (table_.wants(caller.id, endpoint)) {
    call_unasked(make_contact(caller.key, caller.id, endpoint), endpoint);
  } else if (caller.proven && table_.find(caller.id) != nullptr) {
    table_.answered(caller.key, caller.id, endpoint, runtime().now());
  }
}

Task<> Overlay::refresh(bool own_id_too) {
  if (own_id_too) {
    Lookup own(*this, self().id, bucket_size);
    co_await own.run();
  }
  const std::vector<Contact> neighbours = closest(self().id, bucket_size);
  // With fewer, the lookup of the own ID has met everyone.
  if (neighbours.size() < bucket_size) co_return;
  const int deepest = std::min(table_.bucket_of(neighbours.back().id), 64);
  for (int bucket = deepest; bucket >= 0; --bucket) {
    const int shared = self().network.difficulty() + bucket;
    // Other nodes rely on this one to know the bucket at the edge of its neighbourhood in full.
    Lookup lookup(*this, random_id_in_bucket(self().id, shared, runtime().random()),
                  bucket == deepest ? bucket_size : far_bucket_width);
    co_await lookup.run();
    // A broad table is filled for as long as the bucket has room and lookups still add to it.
    for (std::size_t before = 0, extra = bucket_size;
         extra < table_.breadth() && before < table_.size() && !table_.full(bucket);
         extra += bucket_size) {
      before = table_.size();
      Lookup more(*this, random_id_in_bucket(self().id, shared, runtime().random()), bucket_size);
      co_await more.run();
    }
  }
}

Task<> Overlay::upkeep() {
  const auto jittered = [this](Duration interval) {
    return interval * 3 / 4 + Duration(runtime().random().below(interval.count() / 2));
  };
  Time next_refresh = runtime().now() + jittered(refresh_interval);
  for (;;) {
    co_await sleep(runtime(), jittered(upkeep_interval));
    if (std::exchange(revived_, false)) {
      // The other side of a partition has made its own neighbourhood, which this node must meet.
      Lookup own(*this, self().id, bucket_size);
      co_await own.run();
    }
    check_contacts();
    if (runtime().now() >= next_refresh) {
      co_await refresh(true);
      next_refresh = runtime().now() + jittered(refresh_interval);
    }
  }
}

void Overlay::check_contacts() {
  std::vector<Contact> due;
  std::vector<Contact> given_up(table_.lost().begin(), table_.lost().end());
  for (const RoutingTable::Entry& entry : table_.entries()) {
    const RoutingTable::Standing standing = entry.standing(runtime().now());
    if (standing == RoutingTable::Standing::questionable) due.push_back(entry.contact);
    if (standing == RoutingTable::Standing::bad) given_up.push_back(entry.contact);
  }
  runtime().random().shuffle(due);
  due.resize(std::min(due.size(), checks_per_upkeep));
  for (const Contact& contact : due) check(contact, 2);
  if (!given_up.empty()) check(given_up[runtime().random().below(given_up.size())], 1);
}

void Overlay::check(const Contact& contact, int attempts) {
  const auto route = routes_.direct(contact);
  if (!route || checking_.size() >= max_checks || !checking_.insert(contact.id).second) return;
  Call call(contact.key, *route, Method::ping);
  call.attempts = attempts;
  rpc_.start(std::move(call), [this, contact, route = *route](const Reply& reply) {
    checking_.erase(contact.id);
    const RoutingTable::Entry* entry = table_.find(contact.id);
    const bool was_given_up =
        entry == nullptr || entry->standing(runtime().now()) == RoutingTable::Standing::bad;
    on_pong(contact, route, reply);
    if (!reply || !reply.router || !was_given_up || std::exchange(revived_, true)) return;
    std::vector<Contact> bad;
    table_.visit_closest(self().id, [&](const RoutingTable::Entry& other) {
      if (other.misses > 0) bad.push_back(other.contact);
      return bad.size() < max_checks;
    });
    for (const Contact& other : bad) check(other, 1);
  });
}

void Overlay::check_stalest(std::size_t count) {
  std::vector<const RoutingTable::Entry*> stale;
  for (const RoutingTable::Entry& entry : table_.entries()) {
    if (entry.misses == 0 && runtime().now() - entry.last_heard > 30s &&
        !checking_.contains(entry.contact.id)) {
      stale.push_back(&entry);
    }
  }
  std::ranges::stable_sort(stale, {}, &RoutingTable::Entry::last_heard);
  stale.resize(std::min(stale.size(), count));
  for (const RoutingTable::Entry* entry : stale) check(entry->contact, 2);
}

void Overlay::call_unasked(const Contact& contact, const Endpoint& endpoint) {
  if (checking_.size() >= max_checks || checking_.contains(contact.id)) return;
  std::shared_ptr<SidePort> port = unasked_port_.lock();
  if (!port) unasked_port_ = port = rpc_.mux().open_side_port();
  if (!port) return;
  checking_.insert(contact.id);
  Call call(contact.key, {endpoint, port->id}, Method::ping);
  call.attempts = 1;
  call.most = admission_cost;
  rpc_.start(std::move(call), [this, contact, endpoint, port](const Reply& reply) {
    checking_.erase(contact.id);
    // Silence says nothing: the request that led here may have been forged.
    if (reply) on_pong(contact, {endpoint}, reply);
  });
}

void Overlay::on_pong(const Contact& contact, const Route& route, const Reply& reply) {
  note(contact, route, reply);
  wire::Pong pong;
  if (!reply.read(pong)) return;
  for (const std::string& field : pong.addresses()) {
    const Endpoint claimed = Endpoint::decode(field);
    if (shareable(claimed, route.remote.address)) note_claim(contact.id, claimed);
  }
}

}  // namespace warren::detail
