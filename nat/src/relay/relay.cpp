#include "nat/src/relay/relay.hpp"

namespace warren::detail {
namespace {

constexpr Duration unused_circuit_life = 5s;
// Links ping their path every 12 s.
constexpr Duration idle_circuit_life = 30s;
constexpr Duration rate_burst = 50ms;
// Small probes may run further ahead, so that a capped path shows as slow and not as dead.
constexpr Duration probe_burst = 1s;

}  // namespace

Relay::Relay(PacketMux& mux, std::size_t max_circuits, std::uint64_t max_rate)
    : mux_(mux),
      max_circuits_(max_circuits),
      max_rate_(max_rate),
      sweeper_(mux.runtime().timers(), [this] { sweep(); }) {}

std::optional<Relay::Entries> Relay::propose(const End& caller, const End& client,
                                             Instance client_instance) {
  const Request request{caller.id, caller.channel, client_instance};
  if (const auto found = by_request_.find(request); found != by_request_.end()) {
    const Circuit& circuit = found->second;
    if (circuit.ends[0].route == caller.route && circuit.ends[1].route == client.route) {
      return Entries{circuit.entries[0], circuit.entries[1]};
    }
    remove(circuit);
  }
  const auto has_room = [this](const End& end) {
    const auto count = per_node_.find(end.id);
    return count == per_node_.end() || count->second < max_per_node;
  };
  if (full() || !has_room(caller) || !has_room(client)) return std::nullopt;

  const Time now = mux_.runtime().now();
  Circuit& circuit = by_request_[request] = {request,
                                             {caller, client},
                                             {mux_.open_channel(*this), mux_.open_channel(*this)},
                                             now + unused_circuit_life};
  for (const Channel entry : circuit.entries) by_entry_[entry] = &circuit;
  for (const End& end : circuit.ends) ++per_node_[end.id];
  sweeper_.set_if_earlier(now + unused_circuit_life);
  return Entries{circuit.entries[0], circuit.entries[1]};
}

bool Relay::confirm(Channel caller_entry, Channel client_channel) {
  const auto found = by_entry_.find(caller_entry);
  if (found == by_entry_.end()) return false;
  if (client_channel == 0) {
    remove(*found->second);
    return false;
  }
  found->second->ends[1].channel = client_channel;
  return true;
}

void Relay::release(Channel entry, const NodeId& by) {
  const auto found = by_entry_.find(entry);
  if (found == by_entry_.end()) return;
  const Circuit& circuit = *found->second;
  if (circuit.ends[circuit.entries[0] == entry ? 0 : 1].id == by) remove(circuit);
}

void Relay::release_all(const Route& route) {
  for (auto it = by_request_.begin(); it != by_request_.end();) {
    const Circuit& circuit = (it++)->second;
    if (std::ranges::count(circuit.ends, route, &End::route) > 0) remove(circuit);
  }
}

void Relay::on_packet(Channel channel, const Route& from, ByteSpan packet) {
  Circuit& circuit = *by_entry_.at(channel);
  const std::size_t side = circuit.entries[0] == channel ? 0 : 1;
  const End& to = circuit.ends[1 - side];
  if (from != circuit.ends[side].route || circuit.ends[1].channel == 0) return;
  const bool small_probe = kind_of(packet) == Kind::probe && packet.size() < 100;
  if (!pay_for(packet.size(), small_probe)) return;
  circuit.used = true;
  write_channel_header(packet, kind_of(packet), to.channel);
  mux_.forward(to.route, packet);
}

bool Relay::pay_for(std::size_t bytes, bool small_probe) {
  if (max_rate_ == 0) return true;
  const Time now = mux_.runtime().now();
  if (paid_until_ > now + (small_probe ? probe_burst : rate_burst)) {
    mux_.runtime().monitor.drop(Drop::relay_rate);
    return false;
  }
  paid_until_ = std::max(paid_until_, now) + Duration(bytes * std::nano::den / max_rate_);
  return true;
}

void Relay::remove(const Circuit& circuit) {
  for (const Channel entry : circuit.entries) {
    mux_.close_channel(entry);
    by_entry_.erase(entry);
  }
  for (const End& end : circuit.ends) {
    if (--per_node_[end.id] == 0) per_node_.erase(end.id);
  }
  by_request_.erase(Request(circuit.request));
}

void Relay::sweep() {
  const Time now = mux_.runtime().now();
  for (auto it = by_request_.begin(); it != by_request_.end();) {
    Circuit& circuit = (it++)->second;
    if (std::exchange(circuit.used, false)) circuit.expires = now + idle_circuit_life;
    if (circuit.expires <= now) remove(circuit);
  }
  if (circuits() > 0) sweeper_.set(now + unused_circuit_life);
}

}  // namespace warren::detail
