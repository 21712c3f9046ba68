#include "lib/sim/src/fabric.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

constexpr int default_ttl = 64;
// Routers between any two networks.
constexpr int core_hops = 1;
constexpr Duration lan_delay = 200us;
constexpr Duration firewall_timeout = 30s;
constexpr Duration real_time_step = 5ms;

std::size_t size_on_wire(const SimPacket& packet) {
  return packet.bytes.size() + (packet.to.address.is_v4() ? 28 : 48);
}

}  // namespace

Fabric::Fabric(std::uint64_t seed) : random_(derive("warren simulation", {encode(seed)})) {
  // Only now is there an executor.
  own_runtime_ = make_sim_runtime(own_host_);
}

void Fabric::at(Time time, std::function<void()> action) {
  events_.push_back({std::max(time, now_), next_order_++, std::move(action)});
  std::ranges::push_heap(events_, std::greater{});
}

bool Fabric::run(const std::function<bool()>& done, Time limit) {
  for (;;) {
    while (between_handlers && loop_.poll_one()) between_handlers();
    loop_.poll();
    if (done()) return true;
    if (real_time &&
        !wait_in_real_time(events_.empty() ? limit : std::min(events_.front().time, limit)))
      continue;
    if (events_.empty() || events_.front().time > limit) {
      now_ = std::max(now_, limit);
      return false;
    }
    std::ranges::pop_heap(events_, std::greater{});
    const Event event = std::move(events_.back());
    events_.pop_back();
    now_ = event.time;
    event.action();
  }
}

bool Fabric::wait_in_real_time(Time time) {
  if (time <= now_) return true;
  // A handler must read the clock as it is by then, so the wait goes in steps.
  const Duration step = std::min(time - now_, real_time_step);
  const auto began = std::chrono::steady_clock::now();
  const bool ran = loop_.run_one_for(step);
  now_ += std::min<Duration>(step, std::chrono::steady_clock::now() - began);
  return !ran && now_ == time;
}

NatBox& Fabric::add_nat(const sim::NatOptions& options, NatBox* parent) {
  NatBox& nat = nats_.emplace_back(options, next_v4(parent == nullptr), parent);
  stations_[{nat.outside}] = {nullptr, &nat, parent};
  return nat;
}

SimHost& Fabric::add_host(const sim::HostOptions& options, NatBox* nat) {
  SimHost& host = hosts_.emplace_back(SimHost{this, options});
  host.wall_clock_base = std::chrono::seconds(1'800'000'000);
  place(host, nat);
  return host;
}

void Fabric::place(SimHost& host, NatBox* nat) {
  stations_.erase({host.v4});
  stations_.erase({host.v6});
  host.nat = nat;
  ++host.moves;
  if (host.options.ipv4) {
    host.v4 = next_v4(nat == nullptr);
    stations_[{host.v4}] = {&host, nullptr, nat};
  }
  if (host.options.ipv6) {
    // Each in a /48 of its own.
    host.v6 = {{0x3f, 0xff}};
    store(host.v6.bytes.data() + 2, __builtin_bswap32(++private_addresses_));
    host.v6.bytes.back() = 1;
    stations_[{host.v6}] = {&host, nullptr, nullptr};
  }
}

void Fabric::send(SimHost& sender, SimPacket packet, int ttl) {
  const sim::Link& link = sender.options.link;
  ++sender.traffic.packets_sent;
  sender.traffic.bytes_sent += size_on_wire(packet);
  if (sender.options.firewall)
    sender.flows[{packet.from.port, packet.to}] = now_ + firewall_timeout;
  if (ttl == 0) ttl = default_ttl;
  if (link.down || sender.asleep_until > now_) return;

  if (packet.to.address.scope() == Scope::invalid) {
    if (tap && !tap(sender, packet)) return;
    for (SimHost& host : hosts_) {
      if (host.nat != sender.nat || !host.options.ipv4) continue;
      at(now_ + lan_delay, [this, &sender, &host, packet]() mutable {
        if (connected(sender, host)) hand_over(host, packet);
      });
    }
    return;
  }
  NatBox* lan = packet.to.address.is_v4() ? sender.nat : nullptr;
  if (lan != nullptr && station_at(packet.to.address, lan) != nullptr) {
    travel(&sender, lan, std::move(packet), ttl, now_ + lan_delay);
    return;
  }
  const std::optional<Time> arrival = cross(link, sender.up_free, size_on_wire(packet));
  if (!arrival) return;
  while (lan != nullptr && station_at(packet.to.address, lan) == nullptr) {
    if (--ttl == 0) return;
    const std::optional<Endpoint> outside = lan->leave(packet.from, packet.to, now_, random_);
    if (!outside || (packet.to.address == lan->outside && !lan->options.hairpinning)) return;
    packet.from = *outside;
    lan = lan->parent;
  }
  if (lan == nullptr) ttl -= core_hops;
  if (ttl <= 0) return;
  if (link.duplication > 0 && random_.fraction() < link.duplication)
    travel(&sender, lan, packet, ttl, *arrival + link.jitter);
  travel(&sender, lan, std::move(packet), ttl, *arrival);
}

SimHost* Fabric::host_at(const SimHost& from, const Address& address) const {
  const Station* station = station_at(address, nullptr);
  if (station == nullptr) station = station_at(address, from.nat);
  return station != nullptr ? station->host : nullptr;
}

bool Fabric::connected(SimHost& from, SimHost& to) const {
  return !to.options.link.down && to.asleep_until <= now_ && (!filter || filter(from, to));
}

void Fabric::inject(SimPacket packet) {
  at(now_, [this, packet = std::move(packet)]() mutable {
    descend(nullptr, nullptr, std::move(packet), default_ttl);
  });
}

Address Fabric::next_v4(bool is_public) {
  if (!is_public) return Address::v4(0x0a000000 + ++private_addresses_);
  // From 20.0.0.1 on, each in a /24 of its own. No packet leaves the simulation.
  return Address::v4(0x14000001 + (public_addresses_++ << 8));
}

const Fabric::Station* Fabric::station_at(const Address& address, const NatBox* lan) const {
  const auto found = stations_.find({address});
  return found != stations_.end() && found->second.lan == lan ? &found->second : nullptr;
}

std::optional<Time> Fabric::cross(const sim::Link& link, Time& free, std::size_t size) {
  if (link.udp_blocked || size > link.mtu || (link.loss > 0 && random_.fraction() < link.loss))
    return std::nullopt;
  Time leaves = now_;
  if (link.bits_per_second != 0) {
    if (free > now_ + link.queue) return std::nullopt;
    leaves = free =
        std::max(free, now_) + Duration(size * 8 * std::nano::den / link.bits_per_second);
  }
  return leaves + link.delay +
         (link.jitter > 0s ? Duration(random_.below(link.jitter.count())) : 0s);
}

void Fabric::travel(SimHost* sender, NatBox* lan, SimPacket packet, int ttl, Time arrival) {
  if (tap && !tap(*sender, packet)) return;
  at(arrival, [this, sender, lan, packet = std::move(packet), ttl]() mutable {
    descend(sender, lan, std::move(packet), ttl);
  });
}

void Fabric::descend(SimHost* sender, NatBox* lan, SimPacket packet, int ttl) {
  const bool same_lan = lan != nullptr && sender != nullptr && packet.from.address == sender->v4;
  const Station* station = station_at(packet.to.address, lan);
  while (station != nullptr && station->nat != nullptr) {
    const std::optional<Endpoint> inside = station->nat->enter(packet.from, packet.to.port, now_);
    if (!inside || --ttl == 0) return;
    packet.to = *inside;
    station = station_at(inside->address, station->nat);
  }
  if (station == nullptr) return;
  SimHost& host = *station->host;
  if (!connected(sender != nullptr ? *sender : host, host)) return;
  const std::optional<Time> arrival =
      same_lan ? now_ : cross(host.options.link, host.down_free, size_on_wire(packet));
  if (arrival)
    at(*arrival, [this, &host, packet = std::move(packet)]() mutable { hand_over(host, packet); });
}

void Fabric::hand_over(SimHost& host, SimPacket& packet) {
  if (host.asleep_until > now_) return;
  if (host.options.firewall) {
    const auto flow = host.flows.find({packet.to.port, packet.from});
    if (flow == host.flows.end() || flow->second <= now_) return;
    flow->second = now_ + firewall_timeout;
  }
  ++host.traffic.packets_received;
  host.traffic.bytes_received += size_on_wire(packet);
  const auto deliver = [&packet](UdpSocket::Receiver receiver,
                                 Bytes& bytes) {  // NOLINT(performance-*): it may close itself
    const PacketBatch batch{packet.from, {}, bytes, bytes.size()};
    receiver({&batch, 1});
  };
  for (const auto& [group, receiver] : host.groups) {
    if (group != packet.to) continue;
    Bytes copy = packet.bytes;
    deliver(receiver, copy);
  }
  const auto socket = host.udp.find(packet.to.port);
  if (socket != host.udp.end() && packet.to.address.scope() != Scope::invalid)
    deliver(socket->second, packet.bytes);
}

}  // namespace warren::detail
