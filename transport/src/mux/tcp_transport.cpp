#include "transport/src/mux/tcp_transport.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

// Longer than the longest gap between a node's keepalives to its home.
constexpr Duration tcp_idle_timeout = 75s;
// QUIC above must see loss before the queue adds seconds of delay.
constexpr std::size_t max_tcp_backlog = 256 << 10;
// Less than the pause before any first repeat, which is what then goes through the proxy.
constexpr Duration direct_head_start = 300ms;
// Above the transport, these are outbound connections like any other.
constexpr SocketId tcp_proxied = UINT32_MAX;

}  // namespace

/// Each direction begins with a random counter, from which the masks of the lengths follow.
struct TcpTransport::Connection {
  std::unique_ptr<TcpConnection> socket;
  /// Where its segments go.
  Endpoint peer;
  Time last_heard;
  std::optional<std::uint64_t> send_counter;
  std::optional<std::uint64_t> receive_counter;
  Bytes unparsed;
  bool answered = false;
  bool kept = false;
};

TcpTransport::TcpTransport(Runtime& runtime, const Key& network_key,
                           std::unique_ptr<ProxyClient> proxy, Receiver receiver)
    : runtime_(runtime),
      key_(derive("warren mask length", {network_key})),
      proxy_(std::move(proxy)),
      receiver_(std::move(receiver)),
      sweeper_(runtime.timers(), [this] { sweep(); }) {}

TcpTransport::~TcpTransport() = default;

void TcpTransport::listen(const Endpoint& local) {
  listener_ = runtime_.listen_tcp(
      local, [this](std::unique_ptr<TcpConnection> socket, const Endpoint& from) {
        if (make_room({tcp_inbound, from})) adopt({tcp_inbound, from}, std::move(socket));
      });
}

void TcpTransport::send(const Route& route, const PacketBatch& batch) {
  const Name name{route.socket, route.remote};
  const Name proxied_name{tcp_proxied, route.remote};
  Connection* direct = find(name);
  if (route.socket != tcp_outbound || (direct != nullptr && direct->answered)) {
    write(direct, batch);
    return;
  }
  Connection* proxied = find(proxied_name);
  if (proxied == nullptr || !proxied->answered) {
    if (!route.remote.address.is_alias())
      write(direct != nullptr ? direct : dial(name, batch), batch);
    if (proxied == nullptr && proxy_ && proxy_->serves(route.remote)) {
      proxy_due_ = std::min(proxy_due_, runtime_.now() + direct_head_start);
      if (proxy_->server() && runtime_.now() >= proxy_due_) proxied = dial(proxied_name, batch);
    }
  }
  write(proxied, batch);
}

TcpTransport::Connection* TcpTransport::find(const Name& name) const {
  const auto found = connections_.find(name);
  return found == connections_.end() ? nullptr : found->second.get();
}

TcpTransport::Connection* TcpTransport::dial(const Name& name, const PacketBatch& batch) {
  if (!make_room(name)) return nullptr;
  const bool proxied = name.first == tcp_proxied;
  const Endpoint peer = proxied ? proxy_->server() : batch.remote;
  try {
    Connection* connection = adopt(name, proxied ? proxy_->connect(peer, name.second)
                                                 : runtime_.connect_tcp(batch.local, peer));
    connection->peer = peer;
    return connection;
  } catch (const std::system_error&) {
    return nullptr;
  }
}

void TcpTransport::note_answer(const Name& name) {
  if (name.first == tcp_inbound) return;
  const bool proxied = name.first == tcp_proxied;
  connections_.erase({proxied ? tcp_outbound : tcp_proxied, name.second});
  proxy_works_ = proxy_works_ || proxied;
  if (!proxy_works_) proxy_due_ = never;
}

void TcpTransport::write(Connection* connection, const PacketBatch& batch) {
  if (connection == nullptr) return;
  // Single datagrams, which probes and control messages are, get through a queue full of data.
  const bool bulk = batch.bytes.size() > batch.segment;
  if (connection->socket->backlog() > max_tcp_backlog * (bulk ? 1 : 2)) {
    runtime_.monitor.drop(Drop::queue_full);
    return;
  }

  Bytes frames;
  frames.reserve(sizeof(std::uint64_t) + batch.bytes.size() + 2 * max_batch_segments);
  const auto append = [&frames](ByteView bytes) {
    frames.insert(frames.end(), bytes.begin(), bytes.end());
  };
  if (!connection->send_counter)
    append(encode(connection->send_counter.emplace(runtime_.random().next())));
  std::uint64_t& counter = *connection->send_counter;
  batch.for_each([&](ByteView datagram) {
    append(encode(static_cast<std::uint16_t>(datagram.size() ^ length_mask(counter++))));
    append(datagram);
  });
  connection->socket->send(frames);
}

void TcpTransport::keep(const Endpoint& remote) {
  for (const SocketId socket : {tcp_outbound, tcp_proxied}) {
    if (Connection* connection = find({socket, remote})) connection->kept = true;
  }
}

bool TcpTransport::has_flow(std::uint16_t local_port, const Endpoint& remote) const {
  return std::ranges::any_of(connections_, [&](const auto& entry) {
    return entry.second->peer == remote && entry.second->socket->local_port() == local_port;
  });
}

void TcpTransport::drop_outbound() {
  std::erase_if(connections_, [](const auto& entry) { return entry.first.first != tcp_inbound; });
  proxy_due_ = never;
  proxy_works_ = false;
}

void TcpTransport::close() {
  listener_.reset();
  connections_.clear();
  sweeper_.cancel();
}

TcpTransport::Connection* TcpTransport::adopt(const Name& name,
                                              std::unique_ptr<TcpConnection> socket) {
  auto& connection = connections_[name];
  connection =
      std::make_shared<Connection>(Connection{std::move(socket), name.second, runtime_.now()});
  connection->socket->start([this, name](ByteView bytes) { receive(name, bytes); });
  sweeper_.set_if_earlier(runtime_.now() + tcp_idle_timeout / 5);
  return connection.get();
}

/// The quietest connection gives way, so that holding places takes more than opening them.
bool TcpTransport::make_room(const Name& name) {
  std::size_t same_direction = 0;
  std::size_t same_address = 0;
  const auto worth = [](const Connection& one) { return std::pair(one.kept, one.last_heard); };
  auto quietest = connections_.end();
  for (auto it = connections_.begin(); it != connections_.end(); ++it) {
    if (it->first.first != name.first) continue;
    ++same_direction;
    if (it->first.second.address.host() == name.second.address.host()) ++same_address;
    if (same_direction == 1 || worth(*it->second) < worth(*quietest->second)) quietest = it;
  }
  const bool inbound = name.first == tcp_inbound;
  if (inbound && same_address >= max_inbound_per_address) {
    runtime_.monitor.drop(Drop::limit_reached);
    return false;
  }
  if (same_direction >= (inbound ? max_inbound : max_outbound)) connections_.erase(quietest);
  return true;
}

void TcpTransport::receive(const Name& name, ByteView bytes) {
  const std::shared_ptr<Connection> connection = connections_.at(name);
  Bytes& unparsed = connection->unparsed;
  unparsed.insert(unparsed.end(), bytes.begin(), bytes.end());
  ByteSpan rest = unparsed;
  if (!connection->receive_counter && rest.size() >= 8) {
    connection->receive_counter = load<std::uint64_t>(rest.data());
    rest = rest.subspan(8);
  }
  std::vector<ByteSpan> datagrams;
  bool ended = bytes.empty();
  while (connection->receive_counter && rest.size() >= 2) {
    const std::size_t size =
        load<std::uint16_t>(rest.data()) ^ length_mask(*connection->receive_counter);
    ended = ended || size < min_datagram_size || size > max_datagram_size;
    if (ended || rest.size() < 2 + size) break;
    ++*connection->receive_counter;
    datagrams.push_back(rest.subspan(2, size));
    rest = rest.subspan(2 + size);
  }
  if (ended) connections_.erase(name);
  if (!datagrams.empty()) {
    connection->last_heard = runtime_.now();
    if (!std::exchange(connection->answered, true)) note_answer(name);
    receiver_({name.second, name.first == tcp_proxied ? tcp_outbound : name.first}, datagrams);
  }
  unparsed.erase(unparsed.begin(), unparsed.end() - std::ssize(rest));
}

std::uint16_t TcpTransport::length_mask(std::uint64_t counter) const {
  return static_cast<std::uint16_t>(short_mac(key_, encode(counter)));
}

void TcpTransport::sweep() {
  const Time now = runtime_.now();
  std::erase_if(connections_, [now](const auto& entry) {
    return now - entry.second->last_heard > tcp_idle_timeout;
  });
  if (!connections_.empty()) sweeper_.set(now + tcp_idle_timeout / 5);
}

}  // namespace warren::detail
