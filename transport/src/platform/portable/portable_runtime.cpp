#include "transport/src/platform/portable/portable_runtime.hpp"

#include <algorithm>
#include <mutex>

#include <asio/io_context.hpp>
#include <asio/post.hpp>

#include "transport/src/platform/detached_thread.hpp"
#include "transport/src/platform/portable/sockets.hpp"
#include "transport/src/runtime/async_event.hpp"

namespace warren::detail {
namespace {

constexpr Duration address_poll_interval = 2s;
constexpr std::size_t read_buffer_bytes = 128 << 10;

class AddressPoll final : public Resource {
 public:
  AddressPoll(Runtime& runtime, std::function<void()> on_change)
      : runtime_(runtime),
        on_change_(std::move(on_change)),
        addresses_(runtime.local_addresses()),
        gateway_(runtime.gateway()),
        timer_(runtime.timers(), [this] { compare(); }) {
    timer_.set(runtime_.now() + address_poll_interval);
  }

 private:
  void compare() {
    timer_.set(runtime_.now() + address_poll_interval);
    const auto addresses = std::exchange(addresses_, runtime_.local_addresses());
    const auto gateway = std::exchange(gateway_, runtime_.gateway());
    if (addresses != addresses_ || gateway != gateway_) on_change_();
  }

  Runtime& runtime_;
  std::function<void()> on_change_;
  std::vector<Address> addresses_;
  std::optional<Address> gateway_;
  Timer timer_;
};

/// Shared between a coroutine and its thread, which may outlive the executor.
class OffloadedCall {
 public:
  OffloadedCall(std::function<void()> work, std::function<void()> on_end)
      : work_(std::move(work)), on_end_(std::move(on_end)) {}

  void run() {
    try {
      work_();
    } catch (...) {
      error_ = std::current_exception();
    }
    work_ = nullptr;
    const std::scoped_lock lock(mutex_);
    ended_ = true;
    if (on_end_) on_end_();
  }

  /// From now on the thread does not touch the executor.
  void disconnect() {
    const std::scoped_lock lock(mutex_);
    on_end_ = nullptr;
  }

  bool ended() const { return ended_; }
  /// The thread may hold this object for longer, and must not be the one to destroy the exception.
  std::exception_ptr take_error() { return std::exchange(error_, nullptr); }

 private:
  std::function<void()> work_;
  std::exception_ptr error_;
  std::mutex mutex_;
  std::function<void()> on_end_;
  std::atomic<bool> ended_ = false;
};

}  // namespace

Time PortableRuntime::now() {
  return Time(
      std::chrono::duration_cast<Duration>(std::chrono::steady_clock::now().time_since_epoch()));
}

const std::shared_ptr<Bytes>& PortableRuntime::read_buffer() {
  if (!read_buffer_) read_buffer_ = std::make_shared<Bytes>(read_buffer_bytes);
  return read_buffer_;
}

std::vector<Address> PortableRuntime::local_addresses() {
  std::vector<Address> addresses;
  // Connecting a UDP socket picks its address, and sends nothing. The first two are for examples.
  for (const char* target :
       {"192.0.2.1", "2001:db8::1", "10.0.0.1", "172.16.0.1", "192.168.0.1", "192.168.1.1"}) {
    asio::ip::udp::socket socket(executor());
    std::error_code error;
    if (socket.connect({asio::ip::make_address(target), 9}, error)) continue;
    const Address own = from_asio(socket.local_endpoint(error).address());
    if (own.works_alone() && std::ranges::count(addresses, own) == 0) addresses.push_back(own);
  }
  return addresses;
}

std::unique_ptr<Resource> PortableRuntime::watch_network(std::function<void()> on_change) {
  return std::make_unique<AddressPoll>(*this, std::move(on_change));
}

Task<std::vector<Address>> PortableRuntime::resolve(std::string name) {
  const auto found = std::make_shared<std::vector<Address>>();
  std::function<void()> look_up = [found, name] {
    // The resolver's own thread would hold up the end of the application's context.
    asio::io_context own;
    asio::ip::udp::resolver resolver(own);
    std::error_code ignored;
    for (const auto& entry : resolver.resolve(name, "", ignored))
      found->push_back(from_asio(entry.endpoint().address()));
  };
  co_await offload(std::move(look_up));
  co_return *found;
}

Task<> PortableRuntime::offload(std::function<void()> work) {
  const auto finished = std::make_shared<AsyncEvent>(*this);
  const auto call = std::make_shared<OffloadedCall>(
      std::move(work), [node = executor(), waiter = std::weak_ptr(finished)] {
        asio::post(node, [waiter] {
          if (const auto event = waiter.lock()) event->notify();
        });
      });
  // The context owns this wait. It therefore has work until the call ends, and if it is destroyed
  // first it drops the handler, which disconnects the thread.
  asio::steady_timer hold(executor(), asio::steady_timer::time_point::max());
  std::shared_ptr<void> connection(nullptr, [call](void*) { call->disconnect(); });
  hold.async_wait([kept = std::move(connection)](std::error_code) {});
  run_detached([call] { call->run(); });
  while (!call->ended()) co_await finished->wait();
  if (const std::exception_ptr error = call->take_error()) std::rethrow_exception(error);
}

}  // namespace warren::detail
