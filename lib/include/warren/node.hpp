#pragma once

#include <chrono>
#include <memory>
#include <optional>

#include <warren/endpoints.hpp>
#include <warren/error.hpp>
#include <warren/events.hpp>
#include <warren/options.hpp>
#include <warren/status.hpp>
#include <warren/task_scope.hpp>

namespace warren {
namespace detail {
class NodeCore;

template <class Result>
asio::awaitable<void> store_result(asio::awaitable<Result> task,
                                   std::shared_ptr<std::optional<Result>> result) {
  Result value = co_await std::move(task);
  result->emplace(std::move(value));
}

/// Awaits `task`, which must run a `store_result` of the same `result`.
template <class Result>
asio::awaitable<Result> take_result(asio::awaitable<void> task,
                                    std::shared_ptr<std::optional<Result>> result) {
  co_await std::move(task);
  co_return std::move(*result).value();
}
}  // namespace detail

/// One of the running processes that share an ID. A restart makes it another.
struct Device {
  NodeId id;
  std::uint64_t instance = 0;

  friend bool operator==(const Device&, const Device&) = default;
};

/// One participant of a Warren network. Its executor may have any number of threads. Any thread and
/// any coroutine may use it and all that it hands out, also at the same time. As with any object,
/// nothing else may use a handle while that is being moved or destroyed.
///
/// Failures are `std::system_error`. Each coroutine can be cancelled, and then throws
/// `operation_aborted`, as it does when the node closes. Arguments are copied at the call. A node
/// that is moved from throws `bad_descriptor`.
/// A service's name is 1 to 64 bytes with no control character; `warren/` is reserved.
class Node {
 public:
  /// Binds the port. Throws if it is taken, or if an option or the stored identity is unusable.
  explicit Node(const asio::any_io_executor& executor, const NodeOptions& options = {});
  Node(Node&&) noexcept = default;
  Node& operator=(Node&& other) noexcept;
  /// Ends everything at once. `close` is the orderly way.
  ~Node();

  /// Another handle to the same node, for a coroutine that must go on when this one is moved.
  /// Destroying it ends nothing, and it does not keep the node open.
  Node borrow();

  /// False once it has begun to close, or if it is moved from.
  bool is_open() const;
  const NodeId& id() const;
  /// The one that it was made with.
  asio::any_io_executor get_executor() const;
  Status status() const;
  Statistics statistics() const;
  /// Each result gets all events from now on.
  NodeEvents events();

  /// Returns once others can reach this node. Throws `Error::bootstrap_failed`, naming the cause;
  /// the node keeps trying, and `join` may be called again, also when the node has gone offline.
  /// Cancelling only ends the wait.
  asio::awaitable<void> join();

  /// Each throws `address_in_use` if the name is taken for its kind.
  Listener listen(std::string_view service);
  DatagramSocket datagrams(std::string_view service);
  RequestListener listen_for_requests(std::string_view service);
  /// The same, or `invalid_argument` for a backlog out of range.
  Listener listen(std::string_view service, const ListenOptions& options);
  DatagramSocket datagrams(std::string_view service, const ListenOptions& options);
  RequestListener listen_for_requests(std::string_view service, const ListenOptions& options);

  /// Opens a stream, joining first if need be. Throws `Error::peer_not_found`, `service_not_found`,
  /// `refused`, `peer_unreachable`, `no_direct_path`, `authentication_failed`, `limit_reached` or
  /// `bootstrap_failed`.
  asio::awaitable<Stream> connect(const NodeId& peer, std::string_view service);
  /// The same, or `timed_out` once `limit` has passed.
  asio::awaitable<Stream> connect(const NodeId& peer, std::string_view service,
                                  std::chrono::nanoseconds limit);
  /// The same, on a session whose paths `strategy` finds.
  asio::awaitable<Stream> connect(const NodeId& peer, std::string_view service,
                                  const ChannelStrategy& strategy);
  /// Name the strategy first: GCC 12 destroys a lambda twice if it is written inside a `co_await`.
  asio::awaitable<Stream> connect(const NodeId&, std::string_view, ChannelStrategy&&) = delete;

  /// The same, to that device and no other.
  asio::awaitable<Stream> connect(const Device& device, std::string_view service);
  /// The devices of that ID that answer now, other than this one: up to 8. Throws as `join` does.
  asio::awaitable<std::vector<Device>> devices(const NodeId& peer);

  /// Ends every session with `peer` at once, and drops its streams that were not accepted yet. The
  /// others, and connects under way, fail here with `connection_aborted` and there with
  /// `connection_reset`. Either end may connect again, unless a filter refuses it.
  void disconnect(const NodeId& peer);

  /// One signed message and its signed answer, with no session. The peer's program sees it once at
  /// most. Throws as `connect` does, or `message_size`, `Error::refused` or `timed_out`.
  asio::awaitable<std::string> request(const NodeId& peer, std::string_view service,
                                       std::string_view data);
  /// The same, or `timed_out` once `limit` has passed. The peer may have seen the request by then.
  asio::awaitable<std::string> request(const NodeId& peer, std::string_view service,
                                       std::string_view data, std::chrono::nanoseconds limit);

  /// As `warren::sign` and `warren::verify` of `<warren/signature.hpp>`, with this node's identity
  /// and network.
  std::string sign(std::string_view context, std::string_view data) const;
  [[nodiscard]] bool verify(const NodeId& signer, std::string_view context, std::string_view data,
                            std::string_view signature) const;

  /// Measures one round trip to any running node. Throws as `connect` does.
  asio::awaitable<Path> ping(const NodeId& peer);
  /// Tests the network, in a few seconds. Throws as `join` does.
  asio::awaitable<Diagnosis> diagnose();

  /// Runs `task` as one of the node's own operations: it is cancelled when the caller is, and as
  /// soon as the node begins to close. The caller does not wait while it unwinds; `close` does.
  /// It runs inside the node, as the coroutines of a `TaskScope` do.
  asio::awaitable<void> run(asio::awaitable<void> task);

  /// The node's clock, real or simulated. It never goes back, and only differences have a meaning.
  std::chrono::nanoseconds now() const;

  /// Like streams, these go on while `close` delivers, and end with the rest.
  TaskScope task_scope();
  /// Waits by the node's clock, real or simulated. Zero only lets other work have a turn.
  asio::awaitable<void> sleep(std::chrono::nanoseconds duration);
  /// Runs `task` on the caller's executor. Once `limit` has passed on that clock, it cancels the
  /// task, waits for it to end, and throws `timed_out`. A task that succeeds regardless keeps its
  /// result, so what loses nothing when it is cancelled loses nothing here.
  asio::awaitable<void> timeout(std::chrono::nanoseconds limit, asio::awaitable<void> task);
  /// The same, with the task's result.
  template <class Result>
  asio::awaitable<Result> timeout(std::chrono::nanoseconds limit, asio::awaitable<Result> task) {
    const auto result = std::make_shared<std::optional<Result>>();
    return detail::take_result(timeout(limit, detail::store_result(std::move(task), result)),
                               result);
  }
  /// Calls `work`, which may block, on a thread of its own, and rethrows what it throws. The
  /// simulator calls it in place. A cancelled call does not wait for `work`, which must therefore
  /// own all that it touches, and must not use the node.
  asio::awaitable<void> offload(const std::function<void()>& work);
  /// Name the `std::function` first, for the same reason as a strategy.
  asio::awaitable<void> offload(std::function<void()>&&) = delete;

  /// Delivers what finished streams still hold, for as long as that makes progress, then ends all
  /// the rest. Afterwards the executor has no work of this node. Cancelling skips the waiting.
  asio::awaitable<void> close();

 private:
  friend struct detail::NodeAccess;
  explicit Node(std::shared_ptr<detail::NodeCore> core);
  const std::shared_ptr<detail::NodeCore>& core() const;

  std::shared_ptr<detail::NodeCore> core_;
  bool borrowed_ = false;
};

}  // namespace warren
