#include "dht/src/lookup/route_finder.hpp"

#include <algorithm>

#include <warren/dht.pb.h>

namespace warren::detail {
namespace {

constexpr Duration hemmed_in_memory = 5min;
constexpr Duration blocked_recheck_pause = 1min;
// Eight inquiries at once, and then one in this time.
constexpr Duration inquiry_price = 10s;
constexpr Duration inquiry_credit = inquiry_price * 8;
constexpr std::size_t carriers_per_inquiry = 3;
// A carrier takes 800 ms to give up on a router.
constexpr Duration carrier_allowance = 250ms;
// With the call before them, at 5% loss each way, all are lost once in 10,000.
constexpr int last_chances = 3;

}  // namespace

std::optional<Route> RouteFinder::best(const Contact& contact) const {
  PacketMux& mux = rpc_.mux();
  if (!is_open(contact.v4) && !is_open(contact.v6)) {
    for (const Endpoint& endpoint : {contact.v4, contact.v6}) {
      if (mux.detours().is_open(endpoint, rpc_.runtime().now()))
        return Route{endpoint, detour_socket};
    }
  }
  return direct(contact);
}

std::optional<Route> RouteFinder::direct(const Contact& contact) const {
  const PacketMux& mux = rpc_.mux();
  for (const bool hopeful : {true, false}) {
    // IPv4 first, since a router then sees the address that a punch will need.
    for (const Endpoint& endpoint : {contact.v4, contact.v6}) {
      if (hopeful ? is_open(endpoint) : mux.can_reach(endpoint))
        return mux.route_to(mux.canonical(endpoint));
    }
  }
  return std::nullopt;
}

bool RouteFinder::is_open(const Endpoint& endpoint) const {
  return rpc_.mux().has_route(endpoint) && !blocked_.contains(endpoint);
}

bool RouteFinder::has_carrier(bool v4) const {
  return std::ranges::any_of(carriers_, [v4](const Carrier& one) { return one.offer.has(v4); });
}

bool RouteFinder::is_hemmed_in() const { return rpc_.runtime().now() < hemmed_in_until_; }

void RouteFinder::note(const Contact& contact, const Route& route, const Reply& reply) {
  Detours& detours = rpc_.mux().detours();
  if (route.is_detour()) {
    const Detours::Detour* detour = detours.find(route.remote);
    if (detour != nullptr) rate_carrier(detour->via.remote, static_cast<bool>(reply.observed));
    if (!reply.observed && !inquiries_.contains(contact.id)) detours.close(route.remote);
  } else if (reply.observed) {
    blocked_.erase(route.remote);
    note_carrier(contact, route, reply.detours);
  }
  if (!reply.observed) return;
  finish(contact.id, route);
  for (const Endpoint& endpoint : {contact.v4, contact.v6}) {
    const auto blocked = blocked_.find(endpoint);
    if (blocked != blocked_.end() && rpc_.runtime().now() - blocked->second > blocked_recheck_pause)
      block(contact.key, endpoint);
  }
}

std::shared_ptr<RouteFinder::Inquiry> RouteFinder::inquire(const Contact& contact,
                                                           const Route& tried, Duration wait,
                                                           bool needed) {
  if (const auto found = inquiries_.find(contact.id); found != inquiries_.end())
    return found->second;
  const Endpoint& other = tried.remote.address.is_v4() ? contact.v6 : contact.v4;
  const bool has_way = is_open(other) || tried.is_detour() || !carriers_to(contact).empty();
  if (closed_ || inquiries_.size() >= max_inquiries || !has_way) return nullptr;
  if (!needed) {
    const Time now = rpc_.runtime().now();
    if (owed_until_ >= now + inquiry_credit) return nullptr;
    owed_until_ = std::max(owed_until_, now) + inquiry_price;
  }
  const auto& inquiry = inquiries_[contact.id] = std::make_shared<Inquiry>();
  tasks_.spawn(run(contact, tried, wait, needed, inquiry));
  return inquiry;
}

void RouteFinder::close() {
  closed_ = true;
  tasks_.cancel();
}

void RouteFinder::note_carrier(const Contact& contact, const Route& route,
                               const DetourOffer& offer) {
  Carrier heard{contact.key, route.remote, offer, rpc_.runtime().now()};
  const auto known = std::ranges::find(carriers_, contact.key, &Carrier::key);
  if (known != carriers_.end()) {
    heard.failures = known->failures;
    carriers_.erase(known);
  }
  if (offer.v4 || offer.v6) carriers_.push_back(heard);
  if (carriers_.size() <= max_carriers) return;
  // One with both families may be the only bridge that there is.
  carriers_.erase(std::ranges::min_element(carriers_, {}, [](const Carrier& one) {
    return std::tuple(one.failures == 0, one.offer.v4 && one.offer.v6, one.last_heard);
  }));
}

void RouteFinder::rate_carrier(const Endpoint& endpoint, bool worked) {
  for (Carrier& carrier : carriers_) {
    if (carrier.endpoint == endpoint) carrier.failures = worked ? 0 : carrier.failures + 1;
  }
}

std::vector<RouteFinder::Carrier> RouteFinder::carriers_to(const Contact& contact) const {
  PacketMux& mux = rpc_.mux();
  std::vector<Carrier> able;
  for (const Carrier& carrier : carriers_) {
    const auto leads_to = [&](const Endpoint& target) {
      return mux.may_detour(target) && carrier.offer.has(target.address.is_v4()) &&
             shareable(target, carrier.endpoint.address);
    };
    if (carrier.key != contact.key && (leads_to(contact.v4) || leads_to(contact.v6)))
      able.push_back(carrier);
  }
  const Detours::Detour* known = mux.detours().find(contact.v4 ? contact.v4 : contact.v6);
  // The same carrier keeps the address at which the router knows this node.
  std::ranges::stable_sort(able, {}, [known](const Carrier& one) {
    return std::tuple(one.failures, known == nullptr || known->via.remote != one.endpoint,
                      -one.last_heard.time_since_epoch());
  });
  able.resize(std::min(able.size(), carriers_per_inquiry));
  return able;
}

Task<> RouteFinder::run(Contact contact, Route tried, Duration wait, bool needed,
                        std::shared_ptr<Inquiry> inquiry) {
  const PacketMux& mux = rpc_.mux();
  const Duration interval = std::max<Duration>(wait, 100ms);
  const Endpoint other = tried.remote.address.is_v4() ? contact.v6 : contact.v4;
  std::optional<Route> way;
  if (is_open(other)) {
    const bool answered = co_await answers(contact.key, mux.route_to(other), 2, interval);
    if (answered) way = mux.route_to(other);
  }
  if (!way) way = co_await open_detour(contact, needed, inquiry);
  if (inquiry->done) co_return;
  if (!way && tried.is_detour() && mux.can_reach(tried.remote)) way = mux.route_to(tried.remote);
  if (way && !tried.is_detour() && is_open(tried.remote)) {
    inquiry->alive = true;
    if (!is_hemmed_in()) {
      const bool answered = co_await answers(contact.key, tried, last_chances, interval);
      if (answered && !inquiry->done) finish(contact.id, tried);
      if (inquiry->done) co_return;
      rpc_.runtime().monitor.say(LogLevel::info, "the router at ", tried.remote,
                                 " is out of reach, and answers by another way");
      hemmed_in_until_ = rpc_.runtime().now() + hemmed_in_memory;
    }
    block(contact.key, tried.remote);
    if (way->is_detour() && is_open(other)) block(contact.key, other);
  }
  finish(contact.id, way);
}

Task<std::optional<Route>> RouteFinder::open_detour(Contact contact, bool needed,
                                                    std::shared_ptr<Inquiry> inquiry) {
  PacketMux& mux = rpc_.mux();
  const std::vector<Carrier> carriers = carriers_to(contact);
  for (const Carrier& carrier : carriers) {
    if (inquiry->done) break;
    const bool over_v4 = carrier.offer.v4 && mux.may_detour(contact.v4);
    const Endpoint target = over_v4 ? contact.v4 : contact.v6;
    wire::Detour request;
    request.set_key(field_of(contact.key));
    request.set_address(target.encode());
    request.set_channel(
        mux.detours().prepare(target, rpc_.runtime().random().next() >> 8, rpc_.runtime().now()));
    const Route via = mux.route_to(carrier.endpoint);
    Call call(carrier.key, via, Method::detour, request.SerializeAsString());
    call.interval = rpc_.retry_interval(carrier.key) + carrier_allowance;
    const Reply reply = co_await rpc_.call(std::move(call));
    wire::DetourOpened opened;
    if (reply.read(opened) &&
        mux.detours().confirm(target, via, opened.channel(), rpc_.runtime().now())) {
      co_return Route{target, detour_socket};
    }
    if (reply.error != Error::peer_unreachable) {
      rate_carrier(carrier.endpoint, false);
    } else if (std::exchange(inquiry->absent, true) || !needed) {
      // The first carrier may be cut off in the same way as this node, or lie.
      break;
    }
  }
  co_return std::nullopt;
}

Task<bool> RouteFinder::answers(PublicKey key, Route route, int attempts, Duration interval) {
  Call ping(key, route, Method::ping);
  ping.attempts = attempts;
  ping.interval = interval;
  const Reply pong = co_await rpc_.call(std::move(ping));
  co_return static_cast<bool>(pong);
}

/// Also tries it once more, with all the time that it needs.
void RouteFinder::block(const PublicKey& key, const Endpoint& endpoint) {
  blocked_[endpoint] = rpc_.runtime().now();
  if (blocked_.size() > max_blocked)
    blocked_.erase(
        std::ranges::min_element(blocked_, {}, [](const auto& one) { return one.second; }));
  Call ping(key, rpc_.mux().route_to(endpoint), Method::ping);
  ping.attempts = 2;
  rpc_.start(std::move(ping), [this, endpoint](const Reply& pong) {
    if (pong) blocked_.erase(endpoint);
  });
}

void RouteFinder::finish(const NodeId& id, const std::optional<Route>& route) {
  const auto node = inquiries_.extract(id);
  if (!node) return;
  Inquiry& inquiry = *node.mapped();
  inquiry.done = true;
  inquiry.route = route;
  for (const std::weak_ptr<AsyncEvent>& waiter : inquiry.waiters) {
    if (const auto event = waiter.lock()) event->notify();
  }
}

}  // namespace warren::detail
