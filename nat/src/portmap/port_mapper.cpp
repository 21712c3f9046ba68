#include "nat/src/portmap/port_mapper.hpp"

#include <atomic>
#include <mutex>

#include "nat/src/portmap/protocol.hpp"

namespace warren::detail {

/// What the blocking calls work on. They may outlive the node.
struct PortMapper::Shared {
  void map(const Address& gateway, std::uint16_t port) {
    const std::scoped_lock lock(mutex);
    grant = protocol ? protocol->map() : std::nullopt;
    for (const auto make : {make_pcp, make_nat_pmp, make_upnp}) {
      if (grant || closed) break;
      protocol = make(gateway, port);
      grant = protocol->map();
    }
    if (!grant) protocol.reset();
  }

  void unmap() {
    const std::scoped_lock lock(mutex);
    if (protocol) std::exchange(protocol, nullptr)->unmap();
  }

  std::mutex mutex;
  std::atomic<bool> closed = false;
  std::unique_ptr<MappingProtocol> protocol;
  std::optional<MappingProtocol::Grant> grant;
};

PortMapper::PortMapper(TaskContext& context, std::uint16_t port)
    : runtime_(context.runtime), port_(port), changed_(context.runtime), tasks_(context) {}

void PortMapper::start() {
  tasks_.cancel();
  // The old router is out of reach, and lets its mapping expire.
  if (shared_) shared_->closed = true;
  shared_.reset();
  lease_.reset();
  const std::optional<Address> gateway = runtime_.gateway();
  settled_ = !gateway || gateway->scope() != Scope::local;
  if (gateway && !settled_) {
    shared_ = std::make_shared<Shared>();
    tasks_.spawn(run(*gateway));
  }
  changed_.notify();
}

void PortMapper::close() {
  tasks_.cancel();
  if (!shared_) return;
  shared_->closed = true;
  if (lease_ || !settled_) tasks_.spawn(remove(std::exchange(shared_, nullptr)));
}

Task<> PortMapper::run(Address gateway) {
  for (;;) {
    std::function<void()> map = [shared = shared_, gateway, port = port_] {
      shared->map(gateway, port);
    };
    co_await runtime_.offload(std::move(map));
    const std::optional<MappingProtocol::Grant> grant = shared_->grant;
    lease_.reset();
    if (grant) lease_ = Lease{shared_->protocol->name(), grant->port};
    settled_ = true;
    changed_.notify();
    const Duration pause = grant ? std::clamp<Duration>(grant->lifetime / 2, 1s, 10min) : 30min;
    co_await sleep(runtime_, pause);
  }
}

Task<> PortMapper::remove(std::shared_ptr<Shared> shared) {
  std::function<void()> unmap = [shared] { shared->unmap(); };
  co_await runtime_.offload(std::move(unmap));
}

}  // namespace warren::detail
