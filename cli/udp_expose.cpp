// `warren expose --udp`.
#include <asio/ip/udp.hpp>
#include <asio/use_awaitable.hpp>

#include "cli/flow_table.hpp"
#include "cli/udp_tunnel.hpp"
#include "transport/src/runtime/address.hpp"
#include "transport/src/runtime/coroutine.hpp"

namespace warren::cli {
namespace {

using asio::ip::udp;

constexpr std::size_t max_udp_tunnels = 256;
/// A server may answer with a burst of large datagrams. The system may grant less.
constexpr int udp_flow_buffer = 1 << 20;

/// Gives each flow a socket of its own, so that the server can tell the clients apart.
class UdpExposer : public std::enable_shared_from_this<UdpExposer> {
 public:
  UdpExposer(Invocation& invocation, Node& node)
      : invocation_(invocation),
        notes_(invocation.output),
        server_(detail::split_host_and_port(invocation.arguments.address)),
        channel_(std::make_shared<UdpChannel>(node, invocation.arguments.service)),
        listener_(node.listen(channel_->name())) {}

  asio::awaitable<void> run() {
    Node& node = channel_->node();
    TaskScope tasks = node.task_scope();
    for (const auto work : {&UdpExposer::read_fragments, &UdpExposer::expire_flows})
      tasks.spawn(run_member(shared_from_this(), work));
    co_await join_and_announce(invocation_, node);
    for (;;) {
      const auto stream = std::make_shared<Stream>();
      *stream = co_await listener_.accept();
      if (!invocation_.allowed.contains(stream->peer())) {
        refuse(*stream, "it is not in --allow");
      } else if (greetings_ == max_udp_tunnels) {
        refuse(*stream, "256 forwarders are starting");
      } else {
        ++greetings_;
        tasks.spawn(greet(shared_from_this(), stream));
      }
    }
  }

 private:
  struct Caller;

  struct Flow {
    Caller& caller;
    FlowId id = 0;
    udp::socket socket;
    udp::endpoint server;
  };

  /// One `forward`. Its flows outlast its stream, so the server sees the same ports after an
  /// outage.
  struct Caller {
    Caller() = default;
    Caller(const Caller&) = delete;
    Caller& operator=(const Caller&) = delete;
    ~Caller() {
      if (tunnel) tunnel->detach();
    }

    std::shared_ptr<UdpTunnel> tunnel;
    /// The server's addresses. The first is in use.
    std::vector<udp::endpoint> servers;
    FlowTable<std::shared_ptr<Flow>> flows;
  };

  void refuse(Stream& stream, const std::string& reason) {
    notes_.note("Refused " + stream.peer().to_string() + ": " + reason);
    stream.abort();
  }

  static asio::awaitable<void> greet(std::shared_ptr<UdpExposer> self,
                                     std::shared_ptr<Stream> stream) {
    const detail::OnExit end([&] { --self->greetings_; });
    try {
      const std::string bytes = co_await read_udp_greeting(stream, UdpHello::size);
      const std::optional<UdpHello> hello = UdpHello::decode(bytes);
      if (!hello) throw std::system_error(Error::protocol_violation);
      std::vector<udp::endpoint> servers = co_await self->resolve_server();
      Caller* caller = self->admit(stream->peer(), hello->tunnel);
      if (caller == nullptr) {
        self->refuse(*stream, "256 forwarders are connected");
        co_return;
      }
      if (!std::ranges::is_permutation(servers, caller->servers))
        caller->servers = std::move(servers);
      caller->tunnel->attach(stream, std::string(1, udp_version));
    } catch (const std::system_error& error) {
      if (error.code() == asio::error::operation_aborted) throw;
      self->refuse(*stream, explain(error, self->invocation_.settings));
    }
  }

  asio::awaitable<std::vector<udp::endpoint>> resolve_server() const {
    udp::resolver resolver(co_await asio::this_coro::executor);
    const std::string port = std::to_string(server_.port);
    std::vector<udp::endpoint> servers;
    try {
      const auto found = co_await resolver.async_resolve(
          server_.host, port, udp::resolver::numeric_service, asio::use_awaitable);
      servers.assign(found.begin(), found.end());
    } catch (const std::system_error& error) {
      throw std::system_error(error.code(), "cannot resolve " + server_.host);
    }
    // Only a lost packet shows that an address is wrong, and more servers take IPv4.
    std::ranges::stable_partition(servers, [](const auto& one) { return one.address().is_v4(); });
    co_return servers;
  }

  /// Null if there is no room.
  Caller* admit(const NodeId& peer, TunnelId id) {
    if (const auto known = callers_.find({peer, id}); known != callers_.end())
      return &known->second;
    if (callers_.size() == max_udp_tunnels) {
      const auto gone = std::ranges::find_if(
          callers_, [](const auto& entry) { return !entry.second.tunnel->attached(); });
      if (gone == callers_.end()) return nullptr;
      flow_count_ -= gone->second.flows.size();
      callers_.erase(gone);
    }
    Caller& caller = callers_[{peer, id}];
    caller.tunnel = std::make_shared<UdpTunnel>(
        channel_, peer, id, std::bind_front(&UdpExposer::pass_on, this, std::ref(caller)));
    return &caller;
  }

  asio::awaitable<void> read_fragments() {
    for (;;) {
      const Datagram datagram = co_await channel_->socket().receive();
      const std::optional<UdpFragment> fragment = UdpFragment::decode(datagram.data);
      if (!fragment) continue;
      const auto caller = callers_.find({datagram.peer, fragment->tunnel});
      if (caller != callers_.end()) caller->second.tunnel->on_fragment(*fragment);
    }
  }

  void pass_on(Caller& caller, const UdpPacket& packet) {
    const std::shared_ptr<Flow>* known = caller.flows.use(packet.flow, Clock::now());
    const std::shared_ptr<Flow> flow = known != nullptr ? *known : add_flow(caller, packet.flow);
    // A send may fail for the sake of an earlier packet, or show that the address is wrong.
    for (std::size_t tries = 0; tries <= caller.servers.size(); ++tries) {
      std::error_code error;
      if (!flow->socket.is_open() || flow->server != caller.servers.front()) error = open(flow);
      if (!error) flow->socket.send(asio::buffer(packet.data), 0, error);
      if (!error || error == asio::error::would_block) return;
      if (error == asio::error::no_descriptors && flow_count_ > 1) {
        evict_flow();
      } else {
        on_error(*flow, error);
      }
    }
  }

  /// One caller's many flows must not cost another its few.
  void evict_flow() {
    const auto busiest = std::ranges::max_element(
        callers_, {}, [](const auto& entry) { return entry.second.flows.size(); });
    busiest->second.flows.take_idlest();
    --flow_count_;
  }

  std::shared_ptr<Flow> add_flow(Caller& caller, FlowId id) {
    if (flow_count_ == max_udp_flows) evict_flow();
    auto flow =
        std::make_shared<Flow>(Flow{caller, id, udp::socket(channel_->node().get_executor()), {}});
    caller.flows.add(id, flow, Clock::now());
    ++flow_count_;
    return flow;
  }

  std::error_code open(const std::shared_ptr<Flow>& flow) {
    flow->server = flow->caller.servers.front();
    udp::socket socket(flow->socket.get_executor());
    try {
      socket.connect(flow->server);
      socket.non_blocking(true);
      socket.set_option(udp::socket::receive_buffer_size(udp_flow_buffer));
    } catch (const std::system_error& error) {
      flow->socket = udp::socket(socket.get_executor());
      return error.code();
    }
    flow->socket = std::move(socket);
    await_replies(flow);
    return {};
  }

  void await_replies(const std::shared_ptr<Flow>& flow) {
    // While the flow exists, so do its caller and this object.
    const auto on_readable = [this, weak = std::weak_ptr(flow)](std::error_code error) {
      const std::shared_ptr<Flow> alive = weak.lock();
      if (error || !alive || !alive->socket.is_open()) return;
      read_replies(*alive);
      await_replies(alive);
    };
    flow->socket.async_wait(udp::socket::wait_read, on_readable);
  }

  void read_replies(Flow& flow) {
    for (int i = 0; i < udp_read_burst; ++i) {
      std::error_code error;
      const std::size_t size = flow.socket.receive(asio::buffer(buffer_), 0, error);
      if (error) {
        if (error != asio::error::would_block) on_error(flow, error);
        return;
      }
      // A server that talks on to a caller that has gone must not keep the flow.
      if (!flow.caller.tunnel->attached()) continue;
      flow.caller.flows.use(flow.id, Clock::now());
      flow.caller.tunnel->send({flow.id, std::string(buffer_.data(), size)});
    }
  }

  void on_error(const Flow& flow, std::error_code error) {
    notes_.note("Cannot reach " + invocation_.arguments.address + " by UDP: " + error.message());
    std::vector<udp::endpoint>& servers = flow.caller.servers;
    if (flow.server == servers.front()) std::ranges::rotate(servers, servers.begin() + 1);
  }

  asio::awaitable<void> expire_flows() {
    const std::chrono::seconds idle_timeout(invocation_.arguments.idle_timeout);
    for (;;) {
      co_await pause(udp_sweep_interval);
      const Clock::time_point limit = Clock::now() - idle_timeout;
      for (auto& [key, caller] : callers_) {
        for (; caller.flows.has_unused_since(limit); --flow_count_) caller.flows.take_idlest();
      }
      std::erase_if(callers_, [](const auto& entry) {
        return !entry.second.tunnel->attached() && entry.second.flows.size() == 0;
      });
    }
  }

  Invocation& invocation_;
  ThrottledNotes notes_;
  detail::HostAndPort server_;
  std::shared_ptr<UdpChannel> channel_;
  Listener listener_;
  std::map<std::pair<NodeId, TunnelId>, Caller> callers_;
  std::size_t greetings_ = 0;
  std::size_t flow_count_ = 0;
  std::vector<char> buffer_ = std::vector<char>(udp_buffer_size);
};

}  // namespace

asio::awaitable<void> run_expose_udp(Invocation& invocation, Node& node) {
  const auto exposer = std::make_shared<UdpExposer>(invocation, node);
  co_await exposer->run();
}

}  // namespace warren::cli
