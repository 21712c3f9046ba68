// `warren forward --udp`.
#include <random>

#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

#include "cli/flow_table.hpp"
#include "cli/platform/udp_port.hpp"
#include "cli/udp_tunnel.hpp"
#include "crypto/src/text.hpp"
#include "transport/src/runtime/address.hpp"

namespace warren::cli {
namespace {

/// Many clients may send at the same moment. The system may grant less.
constexpr int udp_port_buffer = 4 << 20;
/// The silence after which it pings, and again, with some round trips, after which it reconnects.
constexpr std::chrono::milliseconds udp_patience(500);
constexpr std::chrono::seconds udp_retry_pause(1);

UdpPort open_udp_port(const asio::any_io_executor& executor, const detail::Endpoint& local) {
  try {
    UdpPort port(executor, {asio::ip::make_address(local.address.to_string()), local.port});
    port.socket().set_option(asio::socket_base::receive_buffer_size(udp_port_buffer));
    return port;
  } catch (const std::system_error& error) {
    throw std::system_error(error.code(), "cannot listen on " + local.to_string());
  }
}

TunnelId random_tunnel_id() {
  std::random_device source;
  return std::uniform_int_distribution<TunnelId>()(source);
}

class UdpForwarder : public std::enable_shared_from_this<UdpForwarder> {
 public:
  UdpForwarder(Invocation& invocation, Node& node)
      : invocation_(invocation),
        notes_(invocation.output),
        local_(detail::parse_endpoint(invocation.arguments.address)),
        port_(open_udp_port(node.get_executor(), local_)),
        channel_(std::make_shared<UdpChannel>(node, invocation.arguments.service)),
        tunnel_(std::make_shared<UdpTunnel>(channel_, invocation.peer, id_,
                                            std::bind_front(&UdpForwarder::reply, this))) {
    local_.port = port_.socket().local_endpoint().port();
  }
  UdpForwarder(const UdpForwarder&) = delete;
  UdpForwarder& operator=(const UdpForwarder&) = delete;
  ~UdpForwarder() { tunnel_->detach(); }

  asio::awaitable<void> run() {
    Node& node = channel_->node();
    co_await announce_port(invocation_, node, local_.to_string());
    TaskScope tasks = node.task_scope();
    for (const auto work : {&UdpForwarder::keep_connected, &UdpForwarder::read_clients,
                            &UdpForwarder::read_fragments})
      tasks.spawn(run_member(shared_from_this(), work));
    const std::chrono::seconds idle_timeout(invocation_.arguments.idle_timeout);
    for (;;) {
      co_await pause(udp_sweep_interval);
      while (flows_.has_unused_since(Clock::now() - idle_timeout)) ids_.erase(flows_.take_idlest());
    }
  }

 private:
  asio::awaitable<void> read_clients() {
    std::vector<char> buffer(udp_buffer_size);
    for (;;) {
      co_await port_.socket().async_wait(asio::socket_base::wait_read, asio::use_awaitable);
      for (int i = 0; i < udp_read_burst; ++i) {
        const std::optional<UdpPort::Received> received = port_.receive(buffer);
        if (!received) break;
        tunnel_->send({flow_of(received->client), std::string(received->data)});
      }
    }
  }

  FlowId flow_of(const UdpClient& client) {
    const Clock::time_point now = Clock::now();
    if (const auto known = ids_.find(client); known != ids_.end()) {
      flows_.use(known->second, now);
      return known->second;
    }
    // A resolver takes a new port for each query, so a full table is mostly of flows that are over.
    if (flows_.size() == max_udp_flows) ids_.erase(flows_.take_idlest());
    // The numbers may have come full circle.
    while (flows_.use(next_flow_, now) != nullptr) ++next_flow_;
    flows_.add(next_flow_, client, now);
    ids_.emplace(client, next_flow_);
    return next_flow_++;
  }

  void reply(const UdpPacket& packet) {
    if (const UdpClient* client = flows_.use(packet.flow, Clock::now()))
      port_.send(*client, packet.data);
  }

  asio::awaitable<void> read_fragments() {
    for (;;) {
      const Datagram datagram = co_await channel_->socket().receive();
      const std::optional<UdpFragment> fragment = UdpFragment::decode(datagram.data);
      if (fragment && datagram.peer == invocation_.peer && fragment->tunnel == id_)
        tunnel_->on_fragment(*fragment);
    }
  }

  /// Connects at once, so that a mistake shows. After that it does only when a client sends.
  asio::awaitable<void> keep_connected() {
    for (;;) {
      const Clock::time_point earliest_retry = Clock::now() + udp_retry_pause;
      try {
        co_await connect();
      } catch (const std::system_error& error) {
        if (error.code() != asio::error::operation_aborted)
          notes_.note("Cannot forward: " + describe(error));
      }
      co_await pause(earliest_retry - Clock::now());
      co_await until_silent();
      while (!tunnel_->attached() && !tunnel_->has_waiting()) co_await tunnel_->changed().wait();
    }
  }

  asio::awaitable<void> connect() {
    const auto stream = std::make_shared<Stream>();
    *stream = co_await channel_->node().connect(invocation_.peer, channel_->name());
    const std::string hello = UdpHello{udp_version, id_}.encode();
    co_await asio::async_write(*stream, asio::buffer(hello), asio::use_awaitable);
    const std::string answer = co_await read_udp_greeting(stream, 1);
    if (answer.front() != udp_version) throw std::system_error(Error::protocol_violation);
    tunnel_->attach(stream);
  }

  /// Returns once there is no stream, or once it is in doubt. A stream itself would wait half a
  /// minute for a peer that has been killed and is running again.
  asio::awaitable<void> until_silent() {
    std::optional<Clock::time_point> pinged_for;
    Clock::time_point pong_limit;
    while (tunnel_->attached()) {
      const std::optional<Clock::time_point> since = tunnel_->unanswered_since();
      Clock::time_point limit = Clock::time_point::max();
      if (since) limit = since == pinged_for ? pong_limit : *since + udp_patience;
      if (Clock::now() < limit) {
        co_await tunnel_->changed().wait(limit);
      } else if (since == pinged_for) {
        co_return;
      } else {
        tunnel_->ping();
        pinged_for = since;
        pong_limit = Clock::now() + udp_patience + 4 * tunnel_->round_trip();
      }
    }
  }

  std::string describe(const std::system_error& error) {
    const std::error_code code = error.code();
    if (code == Error::service_not_found) {
      return "that node has no UDP service \"" + detail::printable(invocation_.arguments.service) +
             "\"; run `warren expose --udp` there. Without --udp, and in release 0.1, `expose` "
             "offers only TCP";
    }
    if (code == asio::error::connection_reset || code == asio::error::broken_pipe ||
        code == asio::error::eof)
      return broken_off(channel_->node().id());
    return explain(error, invocation_.settings);
  }

  Invocation& invocation_;
  ThrottledNotes notes_;
  detail::Endpoint local_;
  UdpPort port_;
  TunnelId id_ = random_tunnel_id();
  std::shared_ptr<UdpChannel> channel_;
  std::shared_ptr<UdpTunnel> tunnel_;
  FlowTable<UdpClient> flows_;
  std::map<UdpClient, FlowId> ids_;
  FlowId next_flow_ = 0;
};

}  // namespace

asio::awaitable<void> run_forward_udp(Invocation& invocation, Node& node) {
  const auto forwarder = std::make_shared<UdpForwarder>(invocation, node);
  co_await forwarder->run();
}

}  // namespace warren::cli
