#include "lib/src/core/node_core.hpp"

#include <mutex>
#include <thread>

#include <asio/error.hpp>
#include <asio/execution_context.hpp>
#include <asio/strand.hpp>

#include "lib/src/core/devices.hpp"

namespace warren::detail {
namespace {

// How long `close` waits for a peer that takes no more.
constexpr Duration drain_timeout = 5s;

/// A waiting coroutine is held by its node and may itself hold the node. When the execution context
/// goes, this hands such coroutines back to Asio, which destroys them.
class OpenNodes final : public asio::execution_context::service {
 public:
  using key_type = OpenNodes;
  static inline asio::execution_context::id id;

  explicit OpenNodes(asio::execution_context& context) : service(context) {}

  void add(const std::shared_ptr<NodeCore>& core) {
    const std::scoped_lock lock(mutex_);
    if (nodes_.size() == nodes_.capacity())
      std::erase_if(nodes_, std::mem_fn(&std::weak_ptr<NodeCore>::expired));
    nodes_.push_back(core);
  }

 private:
  void shutdown() override {
    for (const std::weak_ptr<NodeCore>& node : std::exchange(nodes_, {})) {
      if (const auto core = node.lock()) core->shut_down();
    }
  }

  std::mutex mutex_;
  std::vector<std::weak_ptr<NodeCore>> nodes_;
};

Task<> resolve_for(Runtime& runtime, std::string name,
                   std::function<void(std::vector<Address>)> on_resolved) {
  std::vector<Address> found;
  try {
    found = co_await runtime.resolve(std::move(name));
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
  }
  on_resolved(std::move(found));
}

Egress egress_from(const NodeOptions& options, TaskGroup& resolutions) {
  Egress egress;
  if (!options.proxy.empty()) egress.proxy = ProxySettings::parse(options.proxy, options.no_proxy);
  if (options.friends_only) return {};
  egress.resolver = [&resolutions](std::string name, auto on_resolved) {
    resolutions.spawn(
        resolve_for(resolutions.context().runtime, std::move(name), std::move(on_resolved)));
  };
  return egress;
}

}  // namespace

std::shared_ptr<NodeCore> NodeCore::make(std::shared_ptr<Runtime> runtime,
                                         const NodeOptions& options,
                                         const MakeNetwork& make_network) {
  runtime->monitor.log = options.log;
  const std::shared_ptr<Serializer> serializer = runtime->serializer();
  auto core = make_locked<NodeCore>(serializer, std::move(runtime), options, make_network);
  core->tasks.owner = core;
  // Services shut down newest first. A strand whose service has would destroy a waiting coroutine
  // while the node is still cancelling it, so that service must be older than ours.
  std::ignore = asio::make_strand(serializer->executor());
  asio::use_service<OpenNodes>(asio::query(core->runtime->executor(), asio::execution::context))
      .add(core);
  return core;
}

NodeCore::NodeCore(std::shared_ptr<Runtime> node_runtime, const NodeOptions& options,
                   const MakeNetwork& make_network)
    : ServiceHost(std::move(node_runtime), options),
      resolutions_(tasks),
      mux_(*runtime, self.network.key(), parse_endpoint(options.listen), !options.light,
           egress_from(options, resolutions_)),
      rpc_(mux_, self),
      network_(make_network(tasks, rpc_)),
      publisher_(*network_),
      signaling_(rpc_, *network_),
      sessions_(*runtime, self),
      context_{*network_, signaling_, sessions_, options.outage_timeout},
      services_(runtime->monitor, options.filter),
      connections_(context_, options.strategy, std::bind_front(&Services::on_offer, &services_)),
      requests_(context_, services_),
      events_(context_, connections_) {
  serve_identify(signaling_, self);
  rpc_.is_known = [this](const NodeId& id) { return network_->known_peers.find(id) != nullptr; };
  services_.on_admitted = std::bind_front(&ConnectionManager::note_met, &connections_);
  sessions_.on_stream = std::bind_front(&Services::on_stream, &services_);
  sessions_.on_datagram = std::bind_front(&Services::on_datagram, &services_);
}

Task<Stream> NodeCore::connect(NodeId peer, std::string service, Instance instance) {
  co_return Stream(co_await connections_.open_stream(peer, service, std::nullopt, instance));
}

Task<Presence> NodeCore::find_devices(NodeId peer) { return detail::find_devices(context_, peer); }

Session* NodeCore::find_session(const NodeId& peer, Instance instance) {
  const std::shared_ptr<PeerConnection> connection = connections_.find(peer, instance);
  return connection ? connection->session() : nullptr;
}

Task<> NodeCore::close() {
  NodeLock lock(serializer());
  {
    const OnExit finish([this] { shut_down(); });
    end_services();
    co_await drain(lock);
  }
  while (tasks.running > 0) co_await tasks.idle.wait(lock);
  // Those that unwound last have dropped their timers only now.
  runtime->rest();
}

void NodeCore::shut_down() {
  const NodeLock lock(serializer());
  if (std::exchange(shut_, true)) return;
  end_services();
  enter(Until::shut_down);
  deliveries.cancel();
  // These two say their goodbyes while the sockets are still open.
  connections_.close();
  network_->close();
  publisher_.close();
  for (const auto& one : extensions_) one->close();
  rpc_.close();
  mux_.close();
  resolutions_.cancel();
  // What the callback refers to may go now.
  runtime->monitor.log = nullptr;
  runtime->rest();
}

Task<> NodeCore::drain(NodeLock& lock) {
  while (deliveries.size() > 0) co_await deliveries.ended().wait(lock);
  for (const std::shared_ptr<PeerConnection>& one : connections_.all()) {
    Session* session = one->session();
    std::size_t least = SIZE_MAX;
    Time limit = never;
    while (one->established() && session->undelivered() > 0 && runtime->now() < limit) {
      if (session->undelivered() < least) {
        least = session->undelivered();
        limit = runtime->now() + drain_timeout;
      }
      // Acknowledgements notify nobody.
      co_await session->changed().wait(lock, runtime->now() + 10ms);
    }
  }
}

void NodeCore::end_services() {
  begin_closing();
  services_.close();
  events_.close();
}

std::shared_ptr<ServiceHost> NodeAccess::host(const Node& node) { return core(node); }

}  // namespace warren::detail
