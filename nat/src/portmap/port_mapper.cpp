#include "nat/src/portmap/port_mapper.hpp"

#include <atomic>
#include <mutex>

namespace warren::detail {
namespace {

/// RFC 6887, section 11.2.1, keeps renewals this far apart. Only a lease about to expire goes
/// below.
constexpr Duration shortest_mapping_retry = 4s;
constexpr Duration last_chance_retry = 500ms;
/// For a router that has granted a mapping before, and for one that never has.
constexpr Duration longest_remapping_retry = 1min;
constexpr Duration longest_mapping_retry = 30min;
/// Announcements get lost, and UPnP has none.
constexpr Duration mapping_check_interval = 30s;

}  // namespace

/// What the blocking calls work on. They may outlive the node.
struct PortMapper::Shared {
  Shared(const Address& router, std::uint16_t port, const PcpNonce& nonce)
      : gateway(router),
        protocols{make_pcp(router, port, nonce), make_nat_pmp(router, port),
                  make_upnp(router, port)} {}

  std::optional<MappingProtocol::Grant> map(Time now, bool renewal) {
    const std::scoped_lock lock(mutex);
    if (closed) return std::nullopt;
    MappingProtocol* const last = chosen;
    std::optional<MappingProtocol::Grant> grant = last != nullptr ? last->map(now) : std::nullopt;
    for (const auto& protocol : protocols) {
      if (grant || renewal || closed) break;
      if (protocol.get() != last) grant = protocol->map(now);
      if (grant) chosen = protocol.get();
    }
    return grant;
  }

  MappingProtocol::Standing check(Time now) {
    const std::scoped_lock lock(mutex);
    return chosen.load()->check(now);
  }

  void unmap() {
    const std::scoped_lock lock(mutex);
    for (const auto& protocol : protocols) protocol->unmap();
  }

  const Address gateway;
  const std::array<std::unique_ptr<MappingProtocol>, 3> protocols;
  std::mutex mutex;
  std::atomic<bool> closed = false;
  /// The last one that got a grant.
  std::atomic<MappingProtocol*> chosen = nullptr;
};

PortMapper::PortMapper(TaskContext& context, std::uint16_t port)
    : runtime_(context.runtime),
      port_(port),
      expiry_(runtime_.timers(), [this] { lose_lease(); }),
      announcement_(runtime_),
      changed_(runtime_),
      tasks_(context) {
  system_random(nonce_seed_);
}

void PortMapper::start() {
  tasks_.cancel();
  expiry_.cancel();
  announcements_.reset();
  lease_.reset();
  const std::optional<Address> gateway = runtime_.gateway();
  settled_ = !gateway || gateway->scope() != Scope::local;
  if (gateway && !settled_) {
    if (!shared_ || shared_->gateway != *gateway) {
      // The old router is out of reach, and lets its mapping expire.
      if (shared_) shared_->closed = true;
      const Key hash = derive("warren pcp nonce", {nonce_seed_, gateway->bytes});
      shared_ = std::make_shared<Shared>(*gateway, port_, ByteReader(hash).array<PcpNonce>());
    }
    listen_for_announcements(*gateway);
    tasks_.spawn(run());
  }
  changed_.notify();
}

void PortMapper::close() {
  tasks_.cancel();
  expiry_.cancel();
  announcements_.reset();
  const std::shared_ptr<Shared> shared = std::exchange(shared_, nullptr);
  if (!shared) return;
  shared->closed = true;
  if (runtime_.gateway() == shared->gateway) tasks_.spawn(remove(shared));
}

Task<> PortMapper::run() {
  for (failing_since_ = runtime_.now();;) {
    const Time asked = runtime_.now();
    const std::optional<MappingProtocol::Grant> grant = co_await request();
    if (grant) {
      lease_ = Lease{shared_->chosen.load()->name(), grant->port};
      expiry_.set(asked + grant->lifetime);
    }
    settled_ = true;
    changed_.notify();
    if (grant) {
      co_await wait_for_renewal(asked, *grant);
      failing_since_ = runtime_.now();
      continue;
    }
    if (lease_) {
      const MappingProtocol::Standing standing = co_await check();
      if (standing == MappingProtocol::Standing::lost) lose_lease();
    }
    // The pauses double, but halve again towards the expiry: 3/4 of the lifetime, 7/8, and so on.
    const Time now = runtime_.now();
    Duration pause =
        std::clamp(now - failing_since_, shortest_mapping_retry,
                   shared_->chosen != nullptr ? longest_remapping_retry : longest_mapping_retry);
    if (lease_) pause = std::clamp((expiry_.deadline() - now) / 2, last_chance_retry, pause);
    co_await rest_until(now + pause);
  }
}

Task<std::optional<MappingProtocol::Grant>> PortMapper::request() {
  const auto grant = std::make_shared<std::optional<MappingProtocol::Grant>>();
  std::function<void()> map = [grant, shared = shared_, now = runtime_.now(),
                               renewal = lease_.has_value()] {
    *grant = shared->map(now, renewal);
  };
  co_await runtime_.offload(std::move(map));
  co_return *grant;
}

Task<MappingProtocol::Standing> PortMapper::check() {
  const auto standing = std::make_shared<MappingProtocol::Standing>();
  std::function<void()> ask = [standing, shared = shared_, now = runtime_.now()] {
    *standing = shared->check(now);
  };
  co_await runtime_.offload(std::move(ask));
  co_return *standing;
}

Task<> PortMapper::wait_for_renewal(Time asked, MappingProtocol::Grant grant) {
  // Between 1/2 and 5/8 of the lifetime, so that the hosts of a LAN do not keep step.
  const Duration eighth = Duration(grant.lifetime) / 8;
  const Duration spread(runtime_.random().below(eighth.count()));
  const Time due = std::max(asked + (grant.with_tcp ? 4 : 1) * eighth + spread,
                            runtime_.now() + last_chance_retry);
  const Duration interval = std::clamp<Duration>(eighth, 1s, mapping_check_interval);
  for (;;) {
    const bool restarted = co_await rest_until(std::min(due, runtime_.now() + interval));
    if (restarted || runtime_.now() >= due) co_return;
    const MappingProtocol::Standing standing = co_await check();
    if (standing != MappingProtocol::Standing::held) co_return;
  }
}

Task<bool> PortMapper::rest_until(Time deadline) {
  if (!announced_) co_await announcement_.wait(deadline);
  if (!announced_) co_return false;
  // Every host of the LAN has heard it, so RFC 6886, section 3.7, spreads them over five seconds.
  const Duration delay = 1s + std::chrono::milliseconds(runtime_.random().below(4000));
  co_await sleep(runtime_, std::min(delay, deadline - runtime_.now()));
  announced_ = false;
  co_return true;
}

/// Any host can forge one, so it is not read: it only brings the next request forward.
void PortMapper::listen_for_announcements(const Address& gateway) {
  const Endpoint all_hosts{Address::v4(0xe0000001), 5350};
  announcements_ =
      runtime_.join_group(all_hosts, [this, gateway](std::span<const PacketBatch> batches) {
        for (const PacketBatch& batch : batches) announced_ |= batch.remote.address == gateway;
        if (announced_) announcement_.notify();
      });
}

void PortMapper::lose_lease() {
  if (!lease_) return;
  runtime_.monitor.say(LogLevel::warning, "the router no longer forwards this node's port");
  lease_.reset();
  expiry_.cancel();
  failing_since_ = runtime_.now();
  changed_.notify();
}

Task<> PortMapper::remove(std::shared_ptr<Shared> shared) {
  std::function<void()> unmap = [shared] { shared->unmap(); };
  co_await runtime_.offload(std::move(unmap));
}

}  // namespace warren::detail
