#include <asio/error.hpp>
#include <asio/redirect_error.hpp>
#include <asio/use_awaitable.hpp>

#include <warren/node.hpp>

#include "crypto/src/data_signature.hpp"
#include "lib/src/node/assembly.hpp"
#include "lib/src/node/diagnose.hpp"

namespace warren {
namespace detail {
namespace {

Task<Stream> open_stream(NodeCore& core, NodeId peer, std::string service,
                         std::optional<ChannelStrategy> strategy, Instance instance = 0) {
  check_service_name(service);
  // Another strategy could show this node's address to a stranger.
  if (core.network().anonymous()) strategy.reset();
  co_return Stream(co_await core.connections().open_stream(peer, service, strategy, instance));
}

Task<std::vector<Device>> list_devices(ServiceHost& core, NodeId peer) {
  const Presence presence = co_await core.find_devices(peer);
  co_return presence.devices;
}

Task<std::string> send_request(NodeCore& core, NodeId peer, std::string service, std::string data) {
  check_service_name(service);
  require_size(data.size(), Request::max_size, "a request holds 800 bytes at most");
  co_return co_await core.requests().send(peer, std::move(service), std::move(data));
}

/// Any node accepts the ping service and closes the stream at once.
Task<Path> measure_ping(NodeCore& core, NodeId peer) {
  const std::string service(ping_service);
  co_await core.connections().reach(peer, service);
  const Time start = core.runtime->now();
  Stream stream = co_await open_stream(core, peer, service, std::nullopt);
  std::array<char, 1> nothing{};
  std::error_code error;
  co_await stream.async_read_some(asio::buffer(nothing),
                                  asio::redirect_error(asio::use_awaitable, error));
  if (error && error != asio::error::eof) throw std::system_error(error);
  Path path = stream.path();
  path.rtt = core.runtime->now() - start;
  co_return path;
}

Task<> sleep_for(Runtime& runtime, Duration duration) {
  const Time now = runtime.now();
  AsyncEvent nothing(runtime);
  // So that the longest duration means for ever, and does not overflow.
  co_await nothing.wait(now + std::clamp<Duration>(duration, 0s, never - now));
}

Task<> close_core(std::shared_ptr<NodeCore> core) { co_await core->close(); }

template <class Handle>
Handle open_service(const std::shared_ptr<NodeCore>& core, ServiceKind kind, std::string_view name,
                    const ListenOptions& options) {
  auto service = make_locked<Service>(core->serializer(), core, kind, name, options);
  return NodeAccess::make_handle<Handle>(std::move(service));
}

}  // namespace

Node NodeAccess::make_node(std::shared_ptr<Runtime> runtime, const NodeOptions& options) {
  return Node(assemble_node(std::move(runtime), options));
}

}  // namespace detail

using detail::NodeCore;

Node::Node(const asio::any_io_executor& executor, const NodeOptions& options)
    : core_(detail::assemble_node(detail::make_system_runtime(executor), options)) {}

Node::Node(std::shared_ptr<NodeCore> core) : core_(std::move(core)) {}

Node& Node::operator=(Node&& other) noexcept {
  Node old(std::move(other));
  std::swap(core_, old.core_);
  std::swap(borrowed_, old.borrowed_);
  return *this;
}

Node::~Node() {
  if (core_ && !borrowed_) core_->shut_down();
}

const std::shared_ptr<NodeCore>& Node::core() const {
  if (!core_) detail::throw_empty("node");
  return core_;
}

bool Node::is_open() const {
  if (!core_) return false;
  const detail::NodeLock lock(core_->serializer());
  return !core_->closing();
}

Node Node::borrow() {
  Node handle(core());
  handle.borrowed_ = true;
  return handle;
}

const NodeId& Node::id() const { return core()->self.id; }

asio::any_io_executor Node::get_executor() const { return core()->serializer()->executor(); }

asio::awaitable<void> Node::join() {
  const detail::NodeLock lock(core()->serializer());
  return NodeCore::run_owned(core_, core_->network().joined());
}

Listener Node::listen(std::string_view service) { return listen(service, {}); }

Listener Node::listen(std::string_view service, const ListenOptions& options) {
  return detail::open_service<Listener>(core(), detail::ServiceKind::streams, service, options);
}

DatagramSocket Node::datagrams(std::string_view service) { return datagrams(service, {}); }

DatagramSocket Node::datagrams(std::string_view service, const ListenOptions& options) {
  return detail::open_service<DatagramSocket>(core(), detail::ServiceKind::datagrams, service,
                                              options);
}

RequestListener Node::listen_for_requests(std::string_view service) {
  return listen_for_requests(service, {});
}

RequestListener Node::listen_for_requests(std::string_view service, const ListenOptions& options) {
  return detail::open_service<RequestListener>(core(), detail::ServiceKind::requests, service,
                                               options);
}

asio::awaitable<Stream> Node::connect(const NodeId& peer, std::string_view service) {
  return NodeCore::run_owned(
      core(), detail::open_stream(*core(), peer, std::string(service), std::nullopt));
}

asio::awaitable<Stream> Node::connect(const NodeId& peer, std::string_view service,
                                      const ChannelStrategy& strategy) {
  return NodeCore::run_owned(core(),
                             detail::open_stream(*core(), peer, std::string(service), strategy));
}

asio::awaitable<Stream> Node::connect(const Device& device, std::string_view service) {
  return NodeCore::run_owned(core(), detail::open_stream(*core(), device.id, std::string(service),
                                                         std::nullopt, device.instance));
}

asio::awaitable<std::vector<Device>> Node::devices(const NodeId& peer) {
  return detail::run_on(*this, detail::list_devices, peer);
}

void Node::disconnect(const NodeId& peer) {
  const detail::NodeLock lock(core()->serializer());
  core_->services().drop_streams_of(peer);
  core_->connections().disconnect(peer);
}

asio::awaitable<std::string> Node::request(const NodeId& peer, std::string_view service,
                                           std::string_view data) {
  return NodeCore::run_owned(
      core(), detail::send_request(*core(), peer, std::string(service), std::string(data)));
}

std::string Node::sign(std::string_view context, std::string_view data) const {
  return detail::sign_data(core()->self.keys, id(), context, data);
}

bool Node::verify(const NodeId& signer, std::string_view context, std::string_view data,
                  std::string_view signature) const {
  return detail::verify_data(core()->self.network, signer, context, data, signature);
}

asio::awaitable<Path> Node::ping(const NodeId& peer) {
  return NodeCore::run_owned(core(), detail::measure_ping(*core(), peer));
}

asio::awaitable<Diagnosis> Node::diagnose() {
  return NodeCore::run_owned(core(), detail::diagnose(*core()));
}

asio::awaitable<void> Node::run(asio::awaitable<void> task) {
  return NodeCore::run_owned(core(), std::move(task));
}

std::chrono::nanoseconds Node::now() const { return core()->runtime->now().time_since_epoch(); }

TaskScope Node::task_scope() {
  TaskScope scope;
  scope.tasks_ = detail::make_locked<detail::ScopedTasks>(core()->serializer(), core(),
                                                          detail::Until::shut_down);
  return scope;
}

void TaskScope::spawn(asio::awaitable<void> task) {
  if (tasks_) tasks_->spawn(std::move(task));
}

asio::awaitable<void> Node::sleep(std::chrono::nanoseconds duration) {
  return NodeCore::run_owned(core(), detail::sleep_for(*core()->runtime, duration),
                             detail::Until::shut_down);
}

asio::awaitable<void> Node::offload(const std::function<void()>& work) {
  return NodeCore::run_owned(core(), core()->runtime->offload(work), detail::Until::shut_down);
}

asio::awaitable<void> Node::close() { return detail::close_core(core()); }

}  // namespace warren
