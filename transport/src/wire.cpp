#include <algorithm>

#include <warren/transport/wire.hpp>

namespace warren::detail {
namespace {

std::size_t handler_index(Kind kind) {
  return static_cast<std::size_t>(kind) - static_cast<std::size_t>(Kind::control);
}

}  // namespace

Wire::Wire(Runtime& runtime, const Key& network_key, const Endpoint& listen, bool accept_tcp)
    : runtime_(runtime),
      mask_(network_key),
      tcp_(runtime, network_key, [this](const Route& from, std::span<const ByteSpan> packets) {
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

void Wire::close() {
  main_.reset();
  sides_.clear();
  tcp_.close();
}

bool Wire::refresh_addresses() {
  std::vector<Address> addresses = {local_.address};
  if (local_.address.is_unspecified()) {
    addresses = runtime_.local_addresses();
    std::erase_if(addresses, std::bind_front(&Wire::shuns, this));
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
  return true;
}

bool Wire::can_reach(const Endpoint& remote) const {
  const Scope scope = remote.address.scope();
  const bool v4 = remote.address.is_v4();
  if (!remote || scope == Scope::invalid || shuns(remote.address)) return false;
  if (scope == Scope::loopback) return local_.address == Address{} || local_.address.is_v4() == v4;
  return !loopback_only() && std::ranges::count(addresses_, v4, &Address::is_v4) > 0;
}

bool Wire::shuns(const Address& address) const {
  const auto covers = [&](const Prefix& network) { return network.contains(address); };
  return std::ranges::any_of(
      shunned, [&](const auto& tunnel) { return std::ranges::any_of(tunnel.second, covers); });
}

std::shared_ptr<SidePort> Wire::open_side_port() {
  if (!main_ || sides_.size() >= max_side_ports) return nullptr;
  const SocketId id = next_side_;
  next_side_ = std::max(next_side_ + 1, tcp_inbound + 1);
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

bool Wire::uses_udp_port(std::uint16_t port) const {
  return port == local().port || std::ranges::any_of(sides_, [port](const auto& side) {
           return side.second.socket->local().port == port;
         });
}

std::shared_ptr<SidePort> Wire::hold(SocketId socket) const {
  const auto found = sides_.find(socket);
  return found == sides_.end() ? nullptr : found->second.port.lock();
}

std::unique_ptr<Resource> Wire::join_group(const Endpoint& group) {
  return runtime_.join_group(group, [this](std::span<const Train> trains) {
    for (const Train& train : trains) {
      if (mask_.remove(train.bytes) && kind_of(train.bytes) == Kind::seek) {
        handlers_[handler_index(Kind::seek)]({train.remote}, train.bytes);
      }
    }
  });
}

void Wire::handle(Kind kind, Handler handler) {
  handlers_.at(handler_index(kind)) = std::move(handler);
}

Channel Wire::open_channel(ChannelSink& sink) {
  for (;;) {
    const Channel channel = runtime_.random().next() >> 8;
    if (channel != 0 && channels_.try_emplace(channel, &sink).second) return channel;
  }
}

void Wire::forward(const Route& to, ByteSpan packet) {
  runtime_.monitor.bytes_relayed += packet.size();
  const ByteSpan run = forwarded_.packets;
  if (run.data() + run.size() == packet.data() && forwarded_.to == to &&
      packet.size() <= forwarded_.segment && run.size() % forwarded_.segment == 0 &&
      run.size() + packet.size() <= max_train_bytes &&
      run.size() / forwarded_.segment < max_train_segments) {
    forwarded_.packets = {run.data(), run.size() + packet.size()};
    return;
  }
  flush_forwarded();
  forwarded_ = {to, packet, packet.size()};
}

void Wire::send_to_group(const Endpoint& group, const Address& local, ByteSpan packet) {
  if (!main_ || loopback_only()) return;
  ++runtime_.monitor.packets_sent;
  runtime_.monitor.bytes_sent += packet.size();
  mask_.apply(packet);
  main_->send({group, local, packet, packet.size()});
}

UdpSocket::Receiver Wire::receiver_for(SocketId socket) {
  return [this, socket](std::span<const Train> trains) {
    for (const Train& train : trains) {
      const Route from{train.remote, socket, train.local};
      train.for_each([&](ByteSpan packet) { dispatch(from, packet); });
    }
    end_batch();
  };
}

void Wire::emit(const Route& to, ByteSpan packets, std::size_t segment, int ttl) {
  if (!main_ || !can_reach(to.remote)) return;
  Train train{to.remote, to.local, packets, segment, ttl};
  runtime_.monitor.bytes_sent += packets.size();
  train.for_each([this](ByteSpan packet) {
    ++runtime_.monitor.packets_sent;
    mask_.apply(packet);
  });
  if (to.socket == main_socket) {
    main_->send(train);
  } else if (to.is_tcp()) {
    train.local = local_.address;
    tcp_.send(to, train);
  } else if (const auto side = sides_.find(to.socket); side != sides_.end()) {
    side->second.socket->send(train);
  }
}

void Wire::dispatch(const Route& from, ByteSpan packet) {
  Monitor& monitor = runtime_.monitor;
  ++monitor.packets_received;
  monitor.bytes_received += packet.size();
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
  } else {
    monitor.drop(Drop::unknown_channel);
  }
}

void Wire::end_batch() {
  flush_forwarded();
  for (const Channel channel : touched_) {
    if (const auto found = channels_.find(channel); found != channels_.end()) {
      found->second->on_batch_end();
    }
  }
  touched_.clear();
}

void Wire::flush_forwarded() {
  if (!forwarded_.packets.empty()) emit(forwarded_.to, forwarded_.packets, forwarded_.segment, 0);
  forwarded_.packets = {};
}

}  // namespace warren::detail
