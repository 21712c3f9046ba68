#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string_view>
#include <utility>

#include <asio/awaitable.hpp>

namespace warren {

/// The steps that a strategy composes to find paths to one peer. A step returns whether it has a
/// working path, at once if it had one already. It throws only when cancelled.
class ChannelSteps {
 public:
  using Duration = std::chrono::nanoseconds;

  /// Dials a peer that takes packets from anyone, or that is on the LAN.
  virtual asio::awaitable<bool> direct() = 0;
  /// One round of hole punching. Each further round uses new ports and other tactics.
  virtual asio::awaitable<bool> punch() = 0;
  /// Opens a circuit through one of the peer's homes.
  virtual asio::awaitable<bool> relay() = 0;

  /// Starts `second` once `first` has failed or had its head start. True as soon as either is, and
  /// the other is cancelled.
  virtual asio::awaitable<bool> race(asio::awaitable<bool> first, asio::awaitable<bool> second,
                                     Duration head_start) = 0;
  /// Waits by the node's clock, which may be simulated.
  virtual asio::awaitable<void> sleep(Duration duration) = 0;
  /// There is a direct path over UDP, and no step could do better.
  virtual bool optimal() const = 0;

 protected:
  ~ChannelSteps() = default;
};

/// A coroutine that finds paths for a session. The session starts on the first path that any step
/// finds, and the coroutine may go on to look for better ones. If it ends with none, the connect
/// fails. It is cancelled and run anew whenever a path dies or the network changes.
class ChannelStrategy {
 public:
  using Function = std::function<asio::awaitable<void>(ChannelSteps&)>;

  explicit ChannelStrategy(Function function);

  /// The first path that works, at once; then a direct one, for as long as it takes.
  static const ChannelStrategy& automatic();
  /// Three rounds of punching, and only then a relay.
  static const ChannelStrategy& direct_first();
  /// Never relays. As a node's own strategy, it also refuses relayed paths to callers.
  static const ChannelStrategy& direct_only();
  /// Only relays. As a node's own strategy, it also refuses direct paths to callers.
  static const ChannelStrategy& relay_only();
  /// By name: `auto`, `direct-first`, `direct-only` or `relay-only`. Null for any other.
  static const ChannelStrategy* named(std::string_view name);

  asio::awaitable<void> operator()(ChannelSteps& steps) const { return (*function_)(steps); }
  /// Copies of one strategy are equal.
  friend bool operator==(const ChannelStrategy&, const ChannelStrategy&) = default;

 private:
  std::shared_ptr<const Function> function_;
};

}  // namespace warren
