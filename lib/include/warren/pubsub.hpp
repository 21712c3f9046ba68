#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <warren/node.hpp>

namespace warren::detail {
class SubscriptionState;
}

/// Signed messages to all subscribers of a topic, who pass them on to each other. Anyone who knows
/// the topic's name can read and publish.
namespace warren::pubsub {

inline constexpr std::size_t max_size = 64 << 10;

struct Message {
  /// Authenticated.
  NodeId publisher;
  std::string data;
  /// How many messages were dropped just before this one, because too many were unread.
  std::uint64_t missed = 0;
};

/// This node's part in a topic. It passes messages on whether or not they are read.
///
/// After `close`, and when the node closes, operations throw `operation_aborted`. On an empty or
/// moved-from subscription they throw `bad_descriptor`.
class Subscription {
 public:
  Subscription() = default;
  Subscription(Subscription&&) noexcept = default;
  Subscription& operator=(Subscription&& other) noexcept;
  /// As `close`.
  ~Subscription();

  /// Returns once the message is on its way. With no neighbour, it is kept for a minute for those
  /// who have subscribed already. Waits while this node is over its ration, which is 64 messages or
  /// 256 KiB a second. Throws `message_size`. A cancelled one may still go.
  asio::awaitable<void> publish(std::string_view data);
  /// The next message of another subscriber. Each comes once, in no fixed order. Up to 4,096
  /// messages or 16 MiB wait, and then the oldest is dropped. Cancelling loses nothing.
  asio::awaitable<Message> receive();
  /// The subscribers that this one exchanges messages with now: 16 at most.
  std::vector<NodeId> neighbours() const;

  bool is_open() const;
  void close();

 private:
  friend class detail::SubscriptionState;
  std::shared_ptr<detail::SubscriptionState> state_;
};

/// Returns once the node is listed, and has a neighbour if any answers within 5 s. Throws as
/// `topics::announce` does, or `address_in_use` if the node has subscribed already. Cancelling
/// unsubscribes again.
asio::awaitable<Subscription> subscribe(Node& node, std::string_view topic);

}  // namespace warren::pubsub
