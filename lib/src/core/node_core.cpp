#include "lib/src/core/node_core.hpp"

#include <mutex>
#include <thread>

#include <asio/error.hpp>
#include <asio/execution_context.hpp>

#include "dht/src/lookup/find_service.hpp"
#include "lib/friends/friend_network.hpp"
#include "lib/services/community/coordinator.hpp"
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

void require(bool holds, const char* rule) {
  if (!holds) throw std::system_error(make_error_code(asio::error::invalid_argument), rule);
}

Identity::Seed choose_seed(Runtime& runtime, const NodeOptions& options) {
  if (options.identity) return Identity(options.network, options.identity->seed()).seed();
  if (!options.state.empty()) return load_identity(options.state, options.network).seed();
  // Starting threads costs more than a little work does.
  const unsigned threads =
      options.network.difficulty < 10 ? 1 : std::thread::hardware_concurrency();
  return find_seed(NetworkKey(options.network), runtime.random().array<Key>(),
                   std::max(threads, 1U));
}

std::vector<BootstrapAddress> parse_bootstrap(const NodeOptions& options) {
  std::vector<BootstrapAddress> addresses;
  addresses.reserve(options.bootstrap.size());
  for (const std::string& text : options.bootstrap)
    addresses.push_back(BootstrapAddress::parse(text));
  return addresses;
}

/// The overlay's parts stay idle on a node that talks only to friends, and bind nothing.
NodeOptions overlay_options(NodeOptions options) {
  if (!options.friends_only) return options;
  options.light = true;
  options.lan_discovery = false;
  options.bootstrap.clear();
  options.strategy = ChannelStrategy::relay_only();
  return options;
}

struct CallOutcome {
  bool ended = false;
  std::exception_ptr error;
};

Task<> keep_outcome(Task<> task, std::shared_ptr<CallOutcome> outcome) {
  try {
    co_await std::move(task);
  } catch (...) {
    outcome->error = std::current_exception();
  }
  outcome->ended = true;
}

}  // namespace

std::shared_ptr<NodeCore> NodeCore::make(std::shared_ptr<Runtime> runtime,
                                         const NodeOptions& options) {
  require(options.network.difficulty >= 0 && options.network.difficulty <= 32,
          "the difficulty must be 0 to 32 bits");
  require(options.homes >= 1 && options.homes <= Homes::max_close, "homes must be 1 to 8");
  require(options.distant_homes <= place_slots, "distant_homes must be 0 to 3");
  require(options.routing_breadth >= bucket_size && options.routing_breadth <= 2000,
          "routing_breadth must be 20 to 2,000");
  require(options.outage_timeout >= 3s && options.outage_timeout <= 24h,
          "outage_timeout must be 3 s to 24 h");
  runtime->monitor.log = options.log;
  // Not make_shared: weak pointers would keep all of the memory.
  std::shared_ptr<NodeCore> core =
      std::make_unique<NodeCore>(std::move(runtime), overlay_options(options));
  core->tasks.owner = core;
  asio::use_service<OpenNodes>(asio::query(core->runtime->executor(), asio::execution::context))
      .add(core);
  try {
    if (core->record_database) core->record_database->start();
    if (options.friends_only) {
      core->friends = std::make_unique<FriendNetwork>(*core, options);
      core->friends->start(options);
    }
  } catch (...) {
    core->shut_down();
    throw;
  }
  core->peer_store.start();
  return core;
}

NodeCore::NodeCore(std::shared_ptr<Runtime> node_runtime, const NodeOptions& options)
    : runtime(std::move(node_runtime)),
      state(options.state),
      tasks(*runtime),
      self(NetworkKey(options.network), choose_seed(*runtime, options),
           runtime->random().next() | 1),
      mux(*runtime, self.network.key(), parse_endpoint(options.listen), !options.light),
      rpc(mux, self),
      overlay(tasks, rpc, options.routing_breadth),
      discovery(rpc, options.lan_discovery),
      peer_store(overlay, options.friends_only ? "" : options.state),
      bootstrap(overlay, discovery, parse_bootstrap(options), peer_store.load()),
      homes(overlay, options.light ? std::min<std::size_t>(options.homes, 2) : options.homes,
            options.light ? 0 : options.distant_homes),
      membership(overlay, discovery, bootstrap, homes, {options.light, options.port_mapping}),
      record_store(options.light ? nullptr
                                 : std::make_unique<StorageService>(
                                       overlay, RecordStore::Limits{options.max_stored_records,
                                                                    options.max_stored_mail})),
      publisher(overlay, membership, record_store.get()),
      signaling(rpc, homes),
      sessions(*runtime, self),
      connection_context{overlay,  {overlay, discovery},  membership, homes, signaling,
                         sessions, options.outage_timeout},
      connections(connection_context, options.strategy,
                  std::bind_front(&Services::offers, &services)),
      requests(connection_context, services) {
  serve_overlay(overlay, options.light);
  serve_identify(signaling, self);
  if (record_store) {
    record_database.emplace(overlay, *record_store, state);
    home_service.emplace(overlay, *record_store, options.max_relay_circuits,
                         options.max_relay_rate);
    if (options.coordinated_communities > 0)
      coordinator = std::make_unique<Coordinator>(rpc, options.coordinated_communities);
  }
  sessions.on_stream = std::bind_front(&Services::on_stream, &services);
  sessions.on_datagram = std::bind_front(&Services::on_datagram, &services);
}

NodeCore::~NodeCore() = default;

void NodeCore::require_overlay(const std::string& what) const {
  if (!friends) return;
  throw std::system_error(make_error_code(asio::error::operation_not_supported),
                          what + " needs the overlay, and this node talks only to friends");
}

Task<> NodeCore::close() {
  {
    const OnExit finish([this] { shut_down(); });
    end_services();
    co_await drain();
  }
  while (tasks.running > 0) co_await tasks.idle.wait();
}

void NodeCore::shut_down() {
  if (std::exchange(shut_, true)) return;
  end_services();
  // These two say their goodbyes while the sockets are still open.
  connections.close();
  homes.close();
  membership.close();
  bootstrap.close();
  overlay.close();
  discovery.close();
  peer_store.close();
  publisher.close();
  if (record_store) {
    home_service->close();
    record_store->close();
    record_database->close();
  }
  if (coordinator) coordinator->close();
  if (friends) friends->close();
  rpc.close();
  mux.close();
  // What the callback refers to may go now.
  runtime->monitor.log = nullptr;
  runtime->rest();
}

Task<> NodeCore::run_owned(std::shared_ptr<NodeCore> core, Task<> task) {
  if (core->closing_) throw_aborted();
  const auto outcome = std::make_shared<CallOutcome>();
  TaskGroup call(core->tasks);
  const auto entry = core->calls_.insert(core->calls_.end(), &call);
  const OnExit leave([&] { core->calls_.erase(entry); });
  call.spawn(keep_outcome(std::move(task), outcome));
  while (call.size() > 0) co_await call.ended().wait();
  if (outcome->error) std::rethrow_exception(outcome->error);
  if (!outcome->ended) throw_aborted();
}

Task<> NodeCore::drain() {
  for (const std::shared_ptr<PeerConnection>& one : connections.all()) {
    Session* session = one->session();
    std::size_t least = SIZE_MAX;
    Time limit = never;
    while (one->established() && session->undelivered() > 0 && runtime->now() < limit) {
      if (session->undelivered() < least) {
        least = session->undelivered();
        limit = runtime->now() + drain_timeout;
      }
      // Acknowledgements notify nobody.
      co_await session->changed().wait(runtime->now() + 10ms);
    }
  }
}

void NodeCore::end_services() {
  closing_ = true;
  for (TaskGroup* call : calls_) call->cancel();
  for (const auto& [name, closer] : std::exchange(closers, {})) closer();
  services.close();
}

}  // namespace warren::detail
