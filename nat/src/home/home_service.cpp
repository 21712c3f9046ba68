#include "nat/src/home/home_service.hpp"

#include <map>

#include <asio/error.hpp>

#include <warren/nat.pb.h>

#include "nat/src/home/keepalive.hpp"

namespace warren::detail {
namespace {

constexpr Duration home_sweep_interval = 20s;
// A key, a contact with both addresses, a signature, and their tags.
constexpr std::size_t max_locator_size = 160;
// The caller repeats sooner. This only has to outlast a client that is slow to answer.
constexpr Duration delivery_timeout = 2s;

}  // namespace

HomeService::HomeService(Overlay& overlay, StorageService& record_store, std::size_t max_circuits,
                         std::uint64_t max_relay_rate)
    : overlay_(overlay),
      rpc_(overlay.rpc()),
      relay_(rpc_.mux(), max_circuits, max_relay_rate),
      sweeper_(overlay.runtime().timers(), [this] {
        const Time now = overlay_.runtime().now();
        overlay_.index().expire(now);
        if (overlay_.index().attached() > 0) sweeper_.set(now + home_sweep_interval);
      }) {
  constexpr auto changes = Rpc::Effect::changes_state;
  overlay.can_relay = [this] { return !relay_.full(); };
  overlay.index().on_removed([this, &record_store](const Registration& gone) {
    rpc_.mux().close_channel(gone.channel);
    record_store.keep_key(gone.key);
  });
  rpc_.serve<wire::Attach>(Method::attach, changes, std::bind_front(&HomeService::attach, this));
  rpc_.serve<wire::Forward>(Method::forward, changes, std::bind_front(&HomeService::forward, this));
  rpc_.serve(Method::detach, changes, [this](const Caller& caller, std::string_view) {
    overlay_.index().detach(caller.id, caller.instance);
    rpc_.reply(caller);
  });
  rpc_.serve(Method::release, changes, [this](const Caller& caller, std::string_view body) {
    relay_.release(ByteReader(bytes_of(body)).integer<Channel>(), caller.id);
    rpc_.reply(caller);
  });
}

void HomeService::close() {
  sweeper_.cancel();
  relay_.close();
  detours_.close();
  // By channel, since the order of the index differs from run to run.
  std::map<Channel, std::tuple<Route, Channel, Key>> clients;
  overlay_.index().on_removed([&clients](const Registration& gone) {
    clients[gone.channel] = {gone.route, gone.client_channel, gone.keepalive_key};
  });
  overlay_.index().expire(never);
  overlay_.index().on_removed(nullptr);
  for (const std::uint32_t counter : {Keepalive::closing, Keepalive::closing + 1}) {
    for (const auto& [channel, client] : clients) {
      const auto& [route, client_channel, key] = client;
      Keepalive{counter}.send(rpc_.mux(), route, client_channel, key, true);
    }
  }
}

void HomeService::attach(const Caller& caller, const wire::Attach& request) {
  const auto pair_key = rpc_.pair_key(caller.key);
  if (!rpc_.router() || !pair_key || request.locator().size() > max_locator_size) {
    rpc_.refuse(caller, Error::refused);
    return;
  }
  const Time now = overlay_.runtime().now();
  const Registration* known = overlay_.index().find(caller.id, caller.instance);
  // A repeat must not void the answer that is already on its way.
  const bool repeat = known != nullptr && known->client_channel == request.channel() &&
                      known->route == caller.route;
  const Channel channel = repeat ? known->channel : rpc_.mux().open_channel(*this);
  const Time expires = now + registration_life(std::chrono::seconds(request.interval()));
  if (!repeat && !overlay_.index().attach(
                     caller.id, {caller.key, caller.instance, caller.route, now, expires,
                                 request.locator(), channel, request.channel(),
                                 Keepalive::key(*pair_key, channel, request.channel())})) {
    rpc_.mux().close_channel(channel);
    rpc_.refuse(caller, Error::limit_reached);
    return;
  }
  sweeper_.set_if_earlier(now + home_sweep_interval);
  wire::Attached answer;
  answer.set_channel(channel);
  answer.set_neighbourhood(neighbourhood(caller.id));
  rpc_.reply(caller, answer.SerializeAsString());
}

void HomeService::forward(const Caller& caller, const wire::Forward& request) {
  const NodeId target(array_of<NodeId::Bytes>(request.target()).value_or(NodeId::Bytes{}));
  const Instance instance = request.instance();
  Registration* client = overlay_.index().find(target, instance);
  if (client == nullptr) {
    rpc_.refuse(caller, Error::peer_not_found);
    return;
  }
  if (request.signal().size() > max_signal_size ||
      client->deliveries >= max_deliveries_per_client || deliveries_ >= max_deliveries) {
    rpc_.refuse(caller, Error::limit_reached);
    return;
  }
  const Endpoint caller_address = caller.route.remote;
  const Endpoint client_address = client->route.remote;
  const Relay::Entries entries = request.channel() == 0
                                     ? Relay::Entries{}
                                     : relay_
                                           .propose({caller.id, caller.route, request.channel()},
                                                    {target, client->route}, instance)
                                           .value_or(Relay::Entries{});
  wire::Deliver deliver;
  deliver.set_signal(request.signal());
  deliver.set_sender(field_of(caller.key));
  deliver.set_circuit(entries.client);
  if (shareable(caller_address, client_address.address)) {
    deliver.set_sender_address(caller_address.encode());
  }
  Call call(client->key, client->route, Method::deliver, deliver.SerializeAsString());
  call.attempts = 1;
  call.interval = delivery_timeout;
  ++client->deliveries;
  ++deliveries_;
  rpc_.start(std::move(call), [=, this, channel = client->channel](const Reply& reply) {
    --deliveries_;
    Registration* still = overlay_.index().find(target, instance);
    if (still != nullptr && still->channel == channel) {
      --still->deliveries;
      still->silent = reply.error == asio::error::timed_out;
    }
    wire::Delivered delivered;
    if (!reply.read(delivered)) {
      if (reply.observed) rpc_.refuse(caller, Error::peer_unreachable);
      return;
    }
    wire::Forwarded answer;
    answer.set_signal(delivered.signal());
    if (shareable(client_address, caller_address.address)) {
      answer.set_target_address(client_address.encode());
    }
    if (relay_.confirm(entries.caller, delivered.channel())) answer.set_circuit(entries.caller);
    rpc_.reply(caller, answer.SerializeAsString());
  });
}

void HomeService::on_packet(Channel channel, const Route& from, ByteSpan packet) {
  NodeId id;
  Registration* client = overlay_.index().find(channel, id);
  auto keepalive =
      client != nullptr ? Keepalive::open(client->keepalive_key, false, packet) : std::nullopt;
  if (!keepalive || keepalive->counter <= client->keepalive_counter || !rpc_.router()) return;
  if (keepalive->counter >= Keepalive::closing) return;
  client->keepalive_counter = keepalive->counter;
  // A keepalive proves no address, so one from elsewhere only earns the advice to attach again.
  const bool in_place = from == client->route;
  if (in_place) {
    client->silent = false;
    client->last_heard = overlay_.runtime().now();
    client->expires =
        client->last_heard + registration_life(std::chrono::seconds(keepalive->value));
  }
  keepalive->value = in_place ? neighbourhood(id) : Keepalive::moved;
  keepalive->send(rpc_.mux(), from, client->client_channel, client->keepalive_key, true);
}

/// Changes when a router near the client comes or goes, which tells it to review its homes.
std::uint16_t HomeService::neighbourhood(const NodeId& client) const {
  std::uint32_t digest = 0;
  int counted = 0;
  overlay_.table().visit_closest(client, [&](const RoutingTable::Entry& entry) {
    if (entry.standing(Time{}) == RoutingTable::Standing::bad || entry.contact.id == client)
      return true;
    digest += load<std::uint16_t>(entry.contact.id.bytes().data() + 18);
    return ++counted < 3;
  });
  return static_cast<std::uint16_t>(digest % UINT16_MAX + 1);
}

}  // namespace warren::detail
