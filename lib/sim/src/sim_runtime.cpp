#include <asio/error.hpp>

#include "lib/sim/src/fabric.hpp"
#include "transport/src/runtime/async_event.hpp"

namespace warren::detail {
namespace {

/// Undoes a registration with the host.
class Registered final : public Resource {
 public:
  explicit Registered(std::function<void()> undo) : undo_(std::move(undo)) {}

 private:
  OnExit undo_;
};

template <class Table>
Endpoint claim_port(SimHost& host, const Table& table, Endpoint local) {
  if (local.port != 0 && table.contains(local.port)) {
    throw std::system_error(make_error_code(asio::error::address_in_use),
                            "cannot listen on " + local.to_string());
  }
  while (local.port == 0 || table.contains(local.port)) {
    local.port = static_cast<std::uint16_t>(32768 + host.fabric->random().below(28000));
  }
  return local;
}

class SimUdp final : public UdpSocket {
 public:
  SimUdp(SimHost& host, const Endpoint& local, Receiver receiver)
      : host_(host), local_(claim_port(host, host.udp, local)) {
    host.udp[local_.port] = std::move(receiver);
  }
  ~SimUdp() override { host_.udp.erase(local_.port); }

  Endpoint local() const override { return local_; }

  std::error_code send(const PacketBatch& batch) override {
    const Endpoint from{batch.remote.address.is_v4() ? host_.v4 : host_.v6, local_.port};
    if (from.address.is_unspecified()) return make_error_code(std::errc::network_unreachable);
    batch.for_each([&](ByteView bytes) {
      host_.fabric->send(host_, {from, batch.remote, Bytes(bytes.begin(), bytes.end())}, batch.ttl);
    });
    return {};
  }

 private:
  SimHost& host_;
  Endpoint local_;
};

/// A reliable pipe with the links' delay. It hangs for good once either host has moved or a segment
/// has found the way cut.
class SimTcp final : public TcpConnection {
 public:
  struct Pipe {
    std::array<SimHost*, 2> hosts{};
    std::array<std::uint32_t, 2> moves{};
    std::array<Receiver, 2> receivers;
    Time established;
    std::array<std::uint16_t, 2> ports{};
    bool broken = false;
  };

  SimTcp(std::shared_ptr<Pipe> pipe, std::size_t side) : pipe_(std::move(pipe)), side_(side) {}
  ~SimTcp() override {
    pipe_->receivers[side_] = nullptr;
    carry({});
  }

  void start(Receiver receiver) override { pipe_->receivers[side_] = std::move(receiver); }
  void send(ByteView bytes) override { carry({bytes.begin(), bytes.end()}); }
  std::size_t backlog() const override { return 0; }
  std::uint16_t local_port() const override { return pipe_->ports[side_]; }

 private:
  void carry(Bytes bytes) {
    SimHost* from = pipe_->hosts[side_];
    SimHost* to = pipe_->hosts[1 - side_];
    if (to == nullptr) return;
    Fabric& fabric = *from->fabric;
    const std::size_t packets = bytes.size() / 1448 + 1;
    const std::size_t size = bytes.size() + packets * 52;
    from->traffic.packets_sent += packets;
    from->traffic.bytes_sent += size;
    pipe_->broken = pipe_->broken || !fabric.connected(*to, *from);
    const Time arrival = std::max(fabric.now(), pipe_->established) + from->options.link.delay +
                         to->options.link.delay;
    fabric.at(arrival, [=, pipe = pipe_, side = side_, bytes = std::move(bytes)] {
      pipe->broken = pipe->broken || !from->fabric->connected(*from, *to) ||
                     pipe->hosts[0]->moves != pipe->moves[0] ||
                     pipe->hosts[1]->moves != pipe->moves[1];
      const Receiver receiver = pipe->receivers[1 - side];
      if (pipe->broken || !receiver) return;
      to->traffic.packets_received += packets;
      to->traffic.bytes_received += size;
      receiver(bytes);
    });
  }

  std::shared_ptr<Pipe> pipe_;
  std::size_t side_;
};

class SimRuntime final : public Runtime, public std::enable_shared_from_this<SimRuntime> {
 public:
  explicit SimRuntime(SimHost& host)
      : host_(host),
        fabric_(*host.fabric),
        timers_([this](Time time) { wake_at(time); }),
        random_(fabric_.random().array<Key>()) {}

  const std::shared_ptr<Serializer>& serializer() override { return serializer_; }
  asio::any_io_executor executor() override { return fabric_.loop().executor(); }
  Time now() override { return fabric_.now(); }
  std::chrono::milliseconds wall_time() override {
    return host_.wall_clock_base +
           std::chrono::duration_cast<std::chrono::milliseconds>(now().time_since_epoch());
  }
  TimerQueue& timers() override { return timers_; }
  void rest() override {}
  Random& random() override { return random_; }

  std::unique_ptr<UdpSocket> open_udp(const Endpoint& local,
                                      UdpSocket::Receiver receiver) override {
    return std::make_unique<SimUdp>(host_, local, std::move(receiver));
  }

  std::unique_ptr<Resource> join_group(const Endpoint& group,
                                       UdpSocket::Receiver receiver) override {
    const auto entry = host_.groups.emplace(host_.groups.end(), group, std::move(receiver));
    return std::make_unique<Registered>([&host = host_, entry] { host.groups.erase(entry); });
  }

  std::unique_ptr<Resource> listen_tcp(const Endpoint& local, Acceptor acceptor) override {
    const std::uint16_t port = claim_port(host_, host_.tcp, local).port;
    host_.tcp[port] = std::move(acceptor);
    return std::make_unique<Registered>([&host = host_, port] { host.tcp.erase(port); });
  }

  std::unique_ptr<TcpConnection> connect_tcp(const Address& /*local*/,
                                             const Endpoint& remote) override {
    const auto pipe = std::make_shared<SimTcp::Pipe>();
    pipe->hosts[0] = &host_;
    SimHost* server = fabric_.host_at(host_, remote.address);
    if (server == nullptr || server->options.firewall) return std::make_unique<SimTcp>(pipe, 0);
    const Duration delay = host_.options.link.delay + server->options.link.delay;
    *pipe = {{&host_, server}, {host_.moves, server->moves}, {}, now() + 2 * delay};
    Endpoint from{remote.address.is_v4() ? host_.v4 : host_.v6,
                  static_cast<std::uint16_t>(1024 + random_.below(64000))};
    pipe->ports = {from.port, remote.port};
    for (const NatBox* nat = host_.nat;
         nat != nullptr && nat != server->nat && from.address.is_v4(); nat = nat->parent) {
      from.address = nat->outside;
    }
    fabric_.at(now() + delay, [pipe, server, from, port = remote.port] {
      // With no listener it is dropped at once, which the client sees as the end.
      auto accepted = std::make_unique<SimTcp>(pipe, 1);
      const auto listener = server->tcp.find(port);
      if (listener != server->tcp.end()) listener->second(std::move(accepted), from);
    });
    return std::make_unique<SimTcp>(pipe, 0);
  }

  std::vector<Address> local_addresses() override {
    std::vector<Address> addresses = {host_.v4, host_.v6};
    std::erase(addresses, Address{});
    return addresses;
  }

  std::optional<Address> gateway() override { return std::nullopt; }

  std::unique_ptr<Resource> watch_network(std::function<void()> on_change) override {
    const auto entry = host_.watchers.insert(host_.watchers.end(), std::move(on_change));
    return std::make_unique<Registered>([&host = host_, entry] { host.watchers.erase(entry); });
  }

  Task<std::vector<Address>> resolve(std::string /*name*/) override {
    co_return std::vector<Address>();
  }

  Task<> offload(std::function<void()> work) override {
    work();
    co_return;
  }

 private:
  void wake_at(Time time) {
    if (time >= armed_for_) return;
    armed_for_ = time;
    fabric_.at(time, [weak = weak_from_this(), time] {
      const auto self = weak.lock();
      if (self && self->armed_for_ == time) self->fire();
    });
  }

  void fire() {
    if (host_.asleep_until <= now()) timers_.run(now());
    armed_for_ = never;
    wake_at(std::max(timers_.next(), host_.asleep_until));
  }

  SimHost& host_;
  Fabric& fabric_;
  std::shared_ptr<Serializer> serializer_ = std::make_shared<Serializer>(fabric_.loop().executor());
  Time armed_for_ = never;
  TimerQueue timers_;
  Random random_;
};

}  // namespace

std::shared_ptr<Runtime> make_sim_runtime(SimHost& host) {
  return std::make_shared<SimRuntime>(host);
}

}  // namespace warren::detail
