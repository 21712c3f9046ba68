#include "lib/src/core/service_host.hpp"

#include <thread>

#include <asio/error.hpp>

#include "nat/src/network/overlay_network.hpp"

namespace warren::detail {
namespace {

Identity::Seed choose_seed(Runtime& runtime, const NodeOptions& options) {
  if (options.identity) return Identity(options.network, options.identity->seed()).seed();
  if (!options.state.empty()) return load_identity(options.state, options.network).seed();
  // Starting threads costs more than a little work does.
  const unsigned threads =
      options.network.difficulty < 10 ? 1 : std::thread::hardware_concurrency();
  return find_seed(NetworkKey(options.network), runtime.random().array<Key>(),
                   std::max(threads, 1U));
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

ServiceHost::ServiceHost(std::shared_ptr<Runtime> node_runtime, const NodeOptions& options)
    : runtime(std::move(node_runtime)),
      state(options.state),
      tasks(*runtime),
      self(NetworkKey(options.network), choose_seed(*runtime, options),
           runtime->random().next() | 1) {}

OverlayNetwork& ServiceHost::overlay_network(std::string_view what) {
  if (auto* overlay = dynamic_cast<OverlayNetwork*>(&network())) return *overlay;
  throw std::system_error(
      make_error_code(asio::error::operation_not_supported),
      std::string(what) + " needs the overlay, and this node talks only to friends");
}

Task<> ServiceHost::run_owned(std::shared_ptr<ServiceHost> host, Task<> task, Until until) {
  NodeLock lock(host->serializer());
  if (host->reached(until)) throw_aborted();
  const auto outcome = std::make_shared<CallOutcome>();
  ScopedTasks call(host, until);
  call.spawn(keep_outcome(std::move(task), outcome));
  while (call.group_.size() > 0) co_await call.group_.ended().wait(lock);
  if (outcome->error) std::rethrow_exception(std::exchange(outcome->error, nullptr));
  if (!outcome->ended) throw_aborted();
}

void ServiceHost::enter(Until stage) {
  if (reached(stage)) return;
  stage_ = stage;
  for (ScopedTasks* scope : scopes_) {
    if (reached(scope->until_)) scope->group_.cancel();
  }
}

void ServiceHost::begin_closing() {
  enter(Until::closing);
  for (const auto& [name, closer] : std::exchange(closers, {})) closer();
}

ScopedTasks::ScopedTasks(std::shared_ptr<ServiceHost> host, Until until)
    : host_(std::move(host)),
      until_(until),
      group_(host_->tasks),
      entry_(host_->scopes_.insert(host_->scopes_.end(), this)) {}

void ScopedTasks::spawn(Task<> task) {
  const NodeLock lock(host_->serializer());
  if (!host_->reached(until_)) group_.spawn(std::move(task));
}

}  // namespace warren::detail
