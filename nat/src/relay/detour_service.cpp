#include "nat/src/relay/detour_service.hpp"

#include <algorithm>

#include <warren/dht.pb.h>

namespace warren::detail {
namespace {

constexpr Duration detour_sweep_interval = 20s;
constexpr Duration detour_check_interval = 400ms;
// Two of them are less than three times the request, which may name anyone's address.
constexpr std::size_t max_detour_check_size = 180;
// A probe or a keepalive.
constexpr std::size_t small_detour_packet = 108;

}  // namespace

DetourService::DetourService(Rpc& rpc, Relay& relay)
    : rpc_(rpc), relay_(relay), sweeper_(rpc.runtime().timers(), [this] { sweep(); }) {
  rpc.carries_detours = [this] { return !relay_.full(); };
  rpc.serve<wire::Detour>(Method::detour, Rpc::Effect::changes_state,
                          std::bind_front(&DetourService::on_request, this));
}

void DetourService::close() {
  sweeper_.cancel();
  for (auto& [name, client] : clients_) client.socket.reset();
}

void DetourService::on_request(const Caller& caller, const wire::Detour& request) {
  const Endpoint target = Endpoint::decode(request.address());
  const auto key = array_of<PublicKey>(request.key());
  if (!key || request.channel() == 0 || !shareable(target, caller.route.remote.address) ||
      caller.route.is_detour() || !rpc_.router() || !rpc_.mux().can_reach(target) ||
      rpc_.mux().in_tunnel(target.address)) {
    rpc_.refuse(caller, Error::refused);
    return;
  }
  Client* client = relay_.full() || checks_ >= max_checks ? nullptr : admit(caller);
  if (client == nullptr || client->checks.size() >= max_checks_per_client) {
    rpc_.refuse(caller, Error::limit_reached);
    return;
  }
  if (!client->checks.insert_or_assign(target, caller).second) return;
  ++checks_;
  Call ping(*key, {target}, Method::ping);
  ping.attempts = 2;
  ping.interval = detour_check_interval;
  ping.most = max_detour_check_size;
  rpc_.start(std::move(ping), [this, name = ClientName(caller.id, caller.instance), target,
                               back = request.channel()](const Reply& pong) {
    --checks_;
    const Caller asker = clients_.at(name).checks.extract(target).mapped();
    if (pong && pong.router) {
      open_leg(name, target, asker, back);
    } else {
      rpc_.refuse(asker, Error::peer_unreachable);
    }
  });
}

DetourService::Client* DetourService::admit(const Caller& caller) {
  const ClientName name(caller.id, caller.instance);
  if (!clients_.contains(name)) {
    // Most requests are for routers that have died, and leave a client with nothing.
    std::erase_if(clients_, [](const auto& entry) {
      return entry.second.legs.empty() && entry.second.checks.empty();
    });
    const auto neighbours = std::ranges::count_if(clients_, [&](const auto& entry) {
      return entry.second.route.remote.address.host() == caller.route.remote.address.host();
    });
    if (clients_.size() >= max_clients ||
        std::cmp_greater_equal(neighbours, max_clients_per_address))
      return nullptr;
  }
  sweeper_.set_if_earlier(rpc_.runtime().now() + detour_sweep_interval);
  Client& client = clients_[name];
  client.route = caller.route;
  return &client;
}

void DetourService::open_leg(const ClientName& name, const Endpoint& target, const Caller& caller,
                             Channel back) {
  Client& client = clients_.at(name);
  try {
    if (!client.socket) {
      client.socket = rpc_.runtime().open_udp(
          {rpc_.mux().local().address, 0}, [this, &client](std::span<const PacketBatch> batches) {
            for (const PacketBatch& batch : batches) pass_back(client, batch);
          });
    }
  } catch (const std::system_error&) {
    rpc_.refuse(caller, Error::limit_reached);
    return;
  }
  if (!client.legs.contains(target) && client.legs.size() >= Detours::max_detours) {
    const auto last_used = [](const auto& entry) { return entry.second.last_used; };
    remove_leg(client, std::ranges::min_element(client.legs, {}, last_used)->first);
  }
  Leg& leg = client.legs[target];
  leg = {leg.entry != 0 ? leg.entry : rpc_.mux().open_channel(*this), back, rpc_.runtime().now()};
  by_entry_[leg.entry] = {&client, target};
  wire::DetourOpened answer;
  answer.set_channel(leg.entry);
  rpc_.reply(caller, answer.SerializeAsString());
}

void DetourService::remove_leg(Client& client, Endpoint target) {
  const Channel entry = client.legs.extract(target).mapped().entry;
  rpc_.mux().close_channel(entry);
  by_entry_.erase(entry);
}

void DetourService::on_packet(Channel channel, const Route& from, ByteSpan packet) {
  const auto& [client, target] = by_entry_.at(channel);
  if (from != client->route || !client->socket ||
      !relay_.pay_for(packet.size(), packet.size() < small_detour_packet))
    return;
  client->legs.at(target).last_used = rpc_.runtime().now();
  const ByteSpan inner = packet.subspan(channel_header_size);
  Monitor& monitor = rpc_.runtime().monitor;
  ++monitor.packets_sent;
  monitor.bytes_sent += inner.size();
  monitor.bytes_relayed += inner.size();
  std::ignore = client->socket->send({target, {}, inner, inner.size()});
}

void DetourService::pass_back(Client& client, const PacketBatch& batch) {
  Monitor& monitor = rpc_.runtime().monitor;
  const auto leg = client.legs.find(batch.remote);
  batch.for_each([&](ByteView inner) {
    ++monitor.packets_received;
    monitor.bytes_received += inner.size();
    const std::size_t size = channel_header_size + inner.size();
    if (leg == client.legs.end() || inner.size() < min_datagram_size || size > max_datagram_size ||
        !relay_.pay_for(size, size < small_detour_packet))
      return;
    std::array<std::uint8_t, max_datagram_size> buffer;  // NOLINT(*-member-init): filled next
    write_channel_header(buffer, Kind::data, leg->second.back);
    std::ranges::copy(inner, buffer.begin() + channel_header_size);
    monitor.bytes_relayed += inner.size();
    rpc_.mux().send(client.route, ByteSpan(buffer).first(size));
  });
}

void DetourService::sweep() {
  const Time now = rpc_.runtime().now();
  for (auto it = clients_.begin(); it != clients_.end();) {
    Client& client = it->second;
    for (auto next = client.legs.begin(); next != client.legs.end();) {
      const auto& [target, leg] = *next++;
      if (now - leg.last_used > Detours::idle_life + 5s) remove_leg(client, target);
    }
    it = client.legs.empty() && client.checks.empty() ? clients_.erase(it) : std::next(it);
  }
  if (!clients_.empty()) sweeper_.set(now + detour_sweep_interval);
}

}  // namespace warren::detail
