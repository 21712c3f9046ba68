#include "transport/src/mux/packet_mux.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

constexpr Duration refusal_lifetime = 30s;
constexpr std::size_t max_refusals = 256;
constexpr std::size_t max_held_packets = 32;

std::size_t handler_index(Kind kind) {
  return static_cast<std::size_t>(kind) - static_cast<std::size_t>(Kind::control);
}

std::unique_ptr<ProxyClient> make_proxy(Runtime& runtime, const Endpoint& listen,
                                        const Egress& egress) {
  if (!egress.proxy || listen.address.scope() == Scope::loopback) return nullptr;
  return std::make_unique<ProxyClient>(runtime, *egress.proxy, egress.resolver);
}

}  // namespace

PacketMux::PacketMux(Runtime& runtime, const Key& network_key, const Endpoint& listen,
                     bool accept_tcp, const Egress& egress)
    : runtime_(runtime),
      mask_(network_key),
      nat64_(runtime, egress.resolver, [this] { release_held(); }),
      tcp_(runtime, network_key, make_proxy(runtime, listen, egress),
           [this](const Route& from, std::span<const ByteSpan> packets) {
             if (!has_native_route(true)) nat64_.heard_from(nat64_.translated(from.remote.address));
             for (const ByteSpan packet : packets) dispatch(from, packet);
             end_batch();
           }) {
  // A port that the system picks for UDP may be taken for TCP.
  for (int attempts_left = listen.port == 0 ? 16 : 0;; --attempts_left) {
    main_ = runtime.open_udp(listen, receiver_for(main_socket));
    local_ = main_->local();
    try {
      if (accept_tcp) tcp_.listen(local_);
      break;
    } catch (const std::system_error&) {
      if (attempts_left == 0) throw;
    }
  }
  refresh_addresses();
}

void PacketMux::close() {
  main_.reset();
  sides_.clear();
  tcp_.close();
}

bool PacketMux::refresh_addresses() {
  std::vector<Address> addresses = {local_.address};
  if (local_.address.is_unspecified()) {
    addresses = runtime_.local_addresses();
  }
  // After the addresses, so that a tunnel that comes up meanwhile is not taken for a LAN.
  if (!loopback_only()) tunnels_ = runtime_.tunnel_networks();
  // A node that is bound to a tunnel is meant to use it.
  std::erase_if(tunnels_,
                [this](const Prefix& network) { return network.contains(local_.address); });
  if (local_.address.is_unspecified()) {
    std::erase_if(addresses, std::bind_front(&PacketMux::in_tunnel, this));
    if (local_.address.is_v4()) std::erase_if(addresses, std::not_fn(&Address::is_v4));
    std::ranges::sort(addresses, std::greater{}, [](const Address& address) {
      return std::tuple(address.scope(), address.is_v4(), address);
    });
  }
  if (addresses == addresses_) return false;
  if (!std::ranges::all_of(
          addresses_, [&](const Address& old) { return std::ranges::count(addresses, old) > 0; })) {
    tcp_.drop_outbound();
  }
  addresses_ = std::move(addresses);
  unrouted_ = {};
  nat64_.reset(has_address(false) && !loopback_only());
  return true;
}

bool PacketMux::can_reach(const Endpoint& remote) const {
  const Scope scope = remote.address.scope();
  const bool v4 = remote.address.is_v4();
  if (!remote || scope == Scope::invalid || is_excluded(remote.address)) return false;
  if (scope == Scope::loopback) return local_.address == Address{} || local_.address.is_v4() == v4;
  if (loopback_only()) return false;
  if (remote.address.is_alias()) return tcp_.proxy() != nullptr && tcp_.proxy()->serves(remote);
  return has_address(v4) || in_tunnel(remote.address) ||
         (scope == Scope::global && has_family(v4)) || proxies(remote);
}

bool PacketMux::has_route(const Endpoint& remote) const {
  if (proxies(remote)) return can_reach(remote);
  if (!can_reach(remote) || remote.address.is_alias()) return false;
  const bool v4 = remote.address.is_v4();
  if (remote.address.scope() != Scope::global) return tcp_mode_ || !send_error(remote);
  return (v4 && nat64_.is_only_way()) ||
         (has_native_route(v4) && (tcp_mode_ || !send_error(remote)));
}

bool PacketMux::has_family(bool v4) const {
  return has_native_route(v4) || (v4 && (nat64_.has_prefix() || nat64_.pending())) ||
         (tcp_mode_ && tcp_.proxy_works());
}

bool PacketMux::may_detour(const Endpoint& remote) const {
  const Scope scope = remote.address.scope();
  return remote && (loopback_only() ? scope == Scope::loopback : scope >= Scope::local) &&
         !remote.address.is_alias() && !in_tunnel(remote.address);
}

bool PacketMux::proxies(const Endpoint& remote) const {
  return tcp_mode_ && tcp_.proxy_works() && tcp_.proxy()->serves(remote);
}

std::optional<Address> PacketMux::proxy_alias(const HostAndPort& target) {
  if (tcp_.proxy() == nullptr) return std::nullopt;
  if (const auto numeric = Address::parse(target.host)) {
    if (numeric->scope() < Scope::local || has_address(numeric->is_v4())) return std::nullopt;
  }
  return tcp_.proxy()->alias_for(target);
}

bool PacketMux::in_tunnel(const Address& address) const {
  const auto covers = [&](const Prefix& network) { return network.contains(address); };
  return is_excluded(address) || std::ranges::any_of(tunnels_, covers);
}

bool PacketMux::has_address(bool v4) const {
  return std::ranges::count(addresses_, v4, &Address::is_v4) > 0;
}

std::error_code PacketMux::send_error(const Endpoint& remote) const {
  if (!can_reach(remote)) return make_error_code(std::errc::network_unreachable);
  const auto found = refusals_.find(remote.address);
  if (found == refusals_.end() || runtime_.now() - found->second.when > refusal_lifetime) return {};
  return found->second.error;
}

bool PacketMux::is_excluded(const Address& address) const {
  const auto covers = [&](const Prefix& network) { return network.contains(address); };
  return std::ranges::any_of(excluded_prefixes, [&](const auto& tunnel) {
    return std::ranges::any_of(tunnel.second, covers);
  });
}

std::shared_ptr<SidePort> PacketMux::open_side_port() {
  if (!main_ || sides_.size() >= max_side_ports) return nullptr;
  const SocketId id = next_side_;
  next_side_ = std::max(next_side_ + 1, first_side_socket);
  try {
    auto socket = runtime_.open_udp({local_.address, 0}, receiver_for(id));
    const std::shared_ptr<SidePort> port(new SidePort{id, socket->local().port},
                                         [this](const SidePort* closed) {
                                           sides_.erase(closed->id);
                                           delete closed;
                                         });
    sides_[id] = {std::move(socket), port};
    return port;
  } catch (const std::system_error&) {
    return nullptr;
  }
}

bool PacketMux::uses_udp_port(std::uint16_t port) const {
  return port == local().port || std::ranges::any_of(sides_, [port](const auto& side) {
           return side.second.socket->local().port == port;
         });
}

std::shared_ptr<SidePort> PacketMux::hold(SocketId socket) const {
  const auto found = sides_.find(socket);
  return found == sides_.end() ? nullptr : found->second.port.lock();
}

std::unique_ptr<Resource> PacketMux::join_group(const Endpoint& group) {
  return runtime_.join_group(group, [this](std::span<const PacketBatch> batches) {
    for (const PacketBatch& batch : batches) {
      if (mask_.remove(batch.bytes) && kind_of(batch.bytes) == Kind::seek) {
        handlers_[handler_index(Kind::seek)]({batch.remote}, batch.bytes);
      }
    }
  });
}

void PacketMux::handle(Kind kind, Handler handler) {
  handlers_.at(handler_index(kind)) = std::move(handler);
}

Channel PacketMux::open_channel(ChannelSink& sink) {
  for (;;) {
    const Channel channel = runtime_.random().next() >> 8;
    if (channel != 0 && channels_.try_emplace(channel, &sink).second) return channel;
  }
}

void PacketMux::forward(const Route& to, ByteSpan packet) {
  runtime_.monitor.bytes_relayed += packet.size();
  const ByteSpan run = forwarded_.packets;
  if (run.data() + run.size() == packet.data() && forwarded_.to == to &&
      packet.size() <= forwarded_.segment && run.size() % forwarded_.segment == 0 &&
      run.size() + packet.size() <= max_batch_bytes &&
      run.size() / forwarded_.segment < max_batch_segments) {
    forwarded_.packets = {run.data(), run.size() + packet.size()};
    return;
  }
  flush_forwarded();
  forwarded_ = {to, packet, packet.size()};
}

void PacketMux::send_to_group(const Endpoint& group, const Address& local, ByteSpan packet) {
  if (!main_ || loopback_only()) return;
  ++runtime_.monitor.packets_sent;
  runtime_.monitor.bytes_sent += packet.size();
  mask_.apply(packet);
  std::ignore = main_->send({group, local, packet, packet.size()});
}

UdpSocket::Receiver PacketMux::receiver_for(SocketId socket) {
  return [this, socket](std::span<const PacketBatch> batches) {
    for (const PacketBatch& batch : batches) {
      Route from{{nat64_.heard_from(batch.remote.address), batch.remote.port}, socket};
      if (from.remote == batch.remote) from.local = batch.local;
      batch.for_each([&](ByteSpan packet) { dispatch(from, packet); });
    }
    end_batch();
  };
}

void PacketMux::emit(const Route& to, ByteSpan packets, std::size_t segment, int ttl) {
  PacketBatch batch{to.remote, to.local, packets, segment, ttl};
  if (to.is_detour()) {
    send_on_detour(to.remote, batch);
    return;
  }
  if (!main_ || !can_reach(to.remote)) return;
  runtime_.monitor.bytes_sent += packets.size();
  batch.for_each([this](ByteSpan packet) {
    ++runtime_.monitor.packets_sent;
    mask_.apply(packet);
  });
  if (to.is_tcp()) {
    batch.local = local_.address;
    if (!has_native_route(true)) nat64_.discover();
    if (!has_native_route(true) || nat64_.is_only_way())
      batch.remote.address = nat64_.translated(batch.remote.address);
    tcp_.send(to, batch);
  } else {
    send_udp(to.socket, batch);
  }
}

void PacketMux::send_on_detour(const Endpoint& target, const PacketBatch& batch) {
  const Detours::Detour* detour = detours_.find(target);
  if (detour == nullptr) return;
  batch.for_each([&](ByteSpan packet) {
    std::array<std::uint8_t, max_datagram_size> buffer;  // NOLINT(*-member-init): filled next
    if (channel_header_size + packet.size() > buffer.size()) return;
    mask_.apply(packet);
    write_channel_header(buffer, Kind::data, detour->out);
    std::ranges::copy(packet, buffer.begin() + channel_header_size);
    send(detour->via, ByteSpan(buffer).first(channel_header_size + packet.size()));
  });
}

void PacketMux::send_unmasked(const Route& to, ByteSpan packet) {
  if (!main_ || !can_reach(to.remote)) return;
  ++runtime_.monitor.packets_sent;
  runtime_.monitor.bytes_sent += packet.size();
  send_udp(to.socket, {to.remote, to.local, packet, packet.size()});
}

void PacketMux::send_udp(SocketId socket, PacketBatch batch) {
  if (batch.remote.address.is_alias()) return;
  UdpSocket* udp = main_.get();
  if (socket != main_socket) {
    const auto side = sides_.find(socket);
    if (side == sides_.end()) return;
    udp = side->second.socket.get();
  }
  if (!has_address(true)) nat64_.discover();
  const Address remote = batch.remote.address = nat64_.original(batch.remote.address);
  if (remote.is_v4() != batch.local.is_v4()) batch.local = {};
  const bool is_public = remote.scope() == Scope::global;
  const bool translatable = is_public && remote.is_v4();
  std::error_code error = make_error_code(std::errc::network_unreachable);
  bool translate = translatable && nat64_.is_only_way();
  if (!translate) {
    error = udp->send(batch);
    // A source address that has gone gives the same error.
    if (is_public && batch.local.is_unspecified())
      unrouted_[remote.is_v4() ? 1 : 0] = error == std::errc::network_unreachable;
    translate = translatable && nat64_.native_in_doubt(static_cast<bool>(error));
  }
  if (translate) nat64_.discover();
  if (translate && nat64_.has_prefix()) {
    batch.remote.address = nat64_.translated(remote);
    batch.local = {};
    if (!udp->send(batch)) error = {};
  } else if (translate && nat64_.pending() && held_.size() < max_held_packets && batch.ttl == 0 &&
             batch.bytes.size() <= batch.segment) {
    held_.push_back({socket, batch.remote, Bytes(batch.bytes.begin(), batch.bytes.end())});
  }
  note_send(remote, error);
}

void PacketMux::release_held() {
  for (Held& held : std::exchange(held_, {})) {
    if (main_ && nat64_.has_prefix())
      send_udp(held.socket, {held.remote, {}, held.packet, held.packet.size()});
  }
}

void PacketMux::note_send(const Address& remote, std::error_code error) {
  if (!error) {
    refusals_.erase(remote);
    return;
  }
  refusals_[remote] = {error, runtime_.now()};
  if (refusals_.size() > max_refusals) {
    refusals_.erase(
        std::ranges::min_element(refusals_, {}, [](const auto& one) { return one.second.when; }));
  }
}

void PacketMux::dispatch(const Route& from, ByteSpan packet) {
  Monitor& monitor = runtime_.monitor;
  ++monitor.packets_received;
  monitor.bytes_received += packet.size();
  if (on_unmasked && !from.is_detour() && on_unmasked(from, packet)) return;
  if (!mask_.remove(packet)) {
    monitor.drop(Drop::malformed);
    return;
  }
  if (const Kind kind = kind_of(packet); kind >= Kind::control) {
    if (const Handler& handler = handlers_[handler_index(kind)]) handler(from, packet);
    return;
  }
  const Channel channel = channel_of(packet);
  if (const auto found = channels_.find(channel); found != channels_.end()) {
    if (touched_.empty() || touched_.back() != channel) touched_.push_back(channel);
    found->second->on_packet(channel, from, packet);
  } else if (const auto sender = detours_.accept(channel, from, runtime_.now())) {
    dispatch({*sender, detour_socket}, packet.subspan(channel_header_size));
  } else {
    monitor.drop(Drop::unknown_channel);
  }
}

void PacketMux::end_batch() {
  flush_forwarded();
  for (const Channel channel : touched_) {
    if (const auto found = channels_.find(channel); found != channels_.end()) {
      found->second->on_batch_end();
    }
  }
  touched_.clear();
}

void PacketMux::flush_forwarded() {
  if (!forwarded_.packets.empty()) emit(forwarded_.to, forwarded_.packets, forwarded_.segment, 0);
  forwarded_.packets = {};
}

}  // namespace warren::detail
