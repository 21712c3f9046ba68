#include "lib/friends/friend_links.hpp"

#include <algorithm>

#include <asio/error.hpp>

namespace warren::detail {
namespace {

// Well under the shortest NAT timeouts. The end with the higher key waits longer, so that one
// exchange serves both.
constexpr Duration gossip_interval = 8s;
constexpr Duration gossip_grace = 2s;
constexpr Duration link_tick = 1s;
// What a node that has just started waits for friends that it cannot dial.
constexpr Duration longest_dial_pause = 8s;
// With 2% loss each way, one call in ten million then fails.
constexpr int friend_call_attempts = 5;
constexpr std::size_t max_friend_addresses = 5;

}  // namespace

FriendLinks::FriendLinks(Rpc& rpc, bool light)
    : rpc_(rpc), light_(light), timer_(rpc.runtime().timers(), [this] { tick(); }) {
  rpc.restrict_to([this](const PublicKey& key) { return friends_.contains(key); });
  serve<wire::Gossip>(Method::friend_gossip, [this](FriendLink& link, const wire::Gossip& gossip) {
    if (gossip.goodbye()) {
      drop(link.number);
      return std::string();
    }
    take_gossip(link, gossip);
    return compose_gossip(link.number).SerializeAsString();
  });
  if (rpc.mux().loopback_only()) return;
  watch_ = runtime().watch_network([this] {
    rpc_.mux().refresh_addresses();
    tell_all();
  });
}

void FriendLinks::set_friends(const std::vector<Card>& cards) {
  std::map<PublicKey, std::vector<Endpoint>> given;
  for (const Card& card : cards) {
    std::vector<Endpoint>& addresses = given[card.key];
    addresses.insert(addresses.end(), card.addresses.begin(), card.addresses.end());
  }
  for (auto& [key, one] : friends_) {
    while (!given.contains(key) && !one.links.empty()) drop(one.links.back());
  }
  std::erase_if(friends_, [&](const auto& entry) { return !given.contains(entry.first); });
  for (auto& [key, addresses] : given) {
    Friend& one = friends_[key];
    if (one.addresses != addresses) one.next_dial = {};
    one.addresses = std::move(addresses);
  }
  timer_.set(runtime().now());
}

std::vector<PublicKey> FriendLinks::missing(bool only_lost) const {
  std::vector<PublicKey> keys;
  for (const auto& [key, one] : friends_) {
    const bool lost = one.addresses.empty() || one.dial_pause > 2 * link_tick;
    if ((lost || !only_lost) && !has_lasting_link(one) && key != rpc_.self().keys.public_key())
      keys.push_back(key);
  }
  return keys;
}

const FriendLink* FriendLinks::find(FriendId number) const {
  const auto found = links_.find(number);
  return found == links_.end() ? nullptr : &found->second;
}

void FriendLinks::dial(const PublicKey& key, const Endpoint& address) {
  const Route route{address};
  Call call(key, route, Method::friend_gossip, compose_gossip(0).SerializeAsString());
  call.attempts = 2;
  rpc_.start(std::move(call), [this, key, route](const Reply& reply) {
    wire::Gossip gossip;
    FriendLink* link = reply.read(gossip) ? link_to(key, reply.instance, route) : nullptr;
    if (link != nullptr) take_gossip(*link, gossip);
  });
}

void FriendLinks::tell(FriendId number) {
  const auto found = links_.find(number);
  if (found == links_.end()) return;
  FriendLink& link = found->second;
  link.gossip_due = link.gossip_under_way;
  if (std::exchange(link.gossip_under_way, true)) return;
  call(number, Method::friend_gossip, compose_gossip(number), [this, number](const Reply& reply) {
    const auto still = links_.find(number);
    if (still == links_.end()) return;
    still->second.gossip_under_way = false;
    if (wire::Gossip gossip; reply.read(gossip)) take_gossip(still->second, gossip);
    if (still->second.gossip_due) tell(number);
  });
}

void FriendLinks::tell_all() {
  for (const auto& [number, link] : links_) tell(number);
}

void FriendLinks::call(FriendId number, Method method, const google::protobuf::MessageLite& message,
                       std::function<void(const Reply&)> done) {
  const FriendLink* link = find(number);
  // With no route the call fails, and as any other calls back later.
  const FriendLink to = link != nullptr ? *link : FriendLink{};
  Call call(to.key, to.route, method, message.SerializeAsString());
  call.attempts = friend_call_attempts;
  rpc_.start(std::move(call), [this, number, instance = to.instance, route = to.route,
                               done = std::move(done)](const Reply& reply) {
    // A friend that has moved meanwhile is not gone, but one that was restarted is.
    const FriendLink* still = find(number);
    if (still != nullptr &&
        (reply.observed ? reply.instance != instance
                        : reply.error == asio::error::timed_out && still->route == route)) {
      drop(number);
    }
    if (done) done(reply);
  });
}

void FriendLinks::close() {
  timer_.cancel();
  watch_.reset();
  wire::Gossip gossip;
  gossip.set_goodbye(true);
  for (const auto& [number, link] : links_)
    rpc_.notify({link.key, link.route, Method::friend_gossip, gossip.SerializeAsString()});
  links_.clear();
  friends_.clear();
}

/// Only for a friend that has just shown itself on that route.
FriendLink* FriendLinks::link_to(const PublicKey& key, Instance instance, const Route& route) {
  const auto found = friends_.find(key);
  const bool myself = key == rpc_.self().keys.public_key() && instance == rpc_.self().instance;
  if (found == friends_.end() || myself) return nullptr;
  Friend& one = found->second;
  for (const FriendId number : one.links) {
    FriendLink& link = links_.at(number);
    if (link.instance != instance) continue;
    if (const Route old = std::exchange(link.route, route); old != route) on_route_left(old);
    return &link;
  }
  // A restarted friend has taken the port of its old process.
  for (const FriendId number : std::vector(one.links)) {
    if (links_.at(number).route == route) drop(number);
  }
  if (one.links.size() >= max_instances) drop(one.links.front());
  const FriendId number = one.links.emplace_back(++last_number_);
  FriendLink& link = links_[number];
  link = {number, key, rpc_.self().network.id_of(key), instance, route, true, runtime().now()};
  runtime().monitor.say(LogLevel::info, "linked to the friend ", link.id, " at ", route.remote);
  for (GossipHandler* handler : gossip_handlers) handler->on_up(link);
  return &link;
}

bool FriendLinks::has_lasting_link(const Friend& one) const {
  return std::ranges::any_of(one.links,
                             [this](FriendId number) { return !links_.at(number).light; });
}

wire::Gossip FriendLinks::compose_gossip(FriendId to) {
  wire::Gossip gossip;
  gossip.set_light(light_);
  for (GossipHandler* handler : gossip_handlers) handler->write_gossip(to, gossip);
  return gossip;
}

void FriendLinks::take_gossip(FriendLink& link, const wire::Gossip& gossip) {
  link.light = gossip.light();
  link.last_gossip = runtime().now();
  Friend& one = friends_.at(link.key);
  if (!link.light && std::ranges::count(one.addresses, link.route.remote) == 0) {
    // The first stays, since it may be that of its card.
    if (one.addresses.size() >= max_friend_addresses)
      one.addresses.erase(one.addresses.begin() + 1);
    one.addresses.push_back(link.route.remote);
    on_seen_address(link.key, link.route.remote);
  }
  if (!link.light) one.dial_pause = {};
  for (GossipHandler* handler : gossip_handlers) handler->read_gossip(link, gossip);
}

void FriendLinks::drop(FriendId number) {
  const auto entry = links_.extract(number);
  std::erase(friends_.at(entry.mapped().key).links, number);
  runtime().monitor.say(LogLevel::info, "lost a link to the friend ", entry.mapped().id);
  for (GossipHandler* handler : gossip_handlers) handler->on_down(entry.mapped());
  on_route_left(entry.mapped().route);
}

void FriendLinks::tick() {
  const Time now = runtime().now();
  const PublicKey& own = rpc_.self().keys.public_key();
  for (const auto& [number, link] : links_) {
    const Duration interval = gossip_interval + (own > link.key ? gossip_grace : 0s);
    if (!link.gossip_under_way && now - link.last_gossip >= interval) tell(number);
  }
  for (auto& [key, one] : friends_) {
    if (has_lasting_link(one) || now < one.next_dial) continue;
    one.dial_pause = std::clamp(one.dial_pause * 2, link_tick, longest_dial_pause);
    one.next_dial = now + one.dial_pause;
    for (const Endpoint& address : one.addresses) {
      if (key != own || address.port != rpc_.mux().local().port) dial(key, address);
    }
  }
  timer_.set(now + link_tick);
}

}  // namespace warren::detail
