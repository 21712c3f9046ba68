#pragma once

#include <warren/node.hpp>

/// Short messages that wait up to 7 days for a node that is away. The routers that hold them see
/// who wrote to whom, and cannot read them.
///
/// All of these throw as `Node::join` does, or `Error::peer_unreachable` if no router answers.
namespace warren::mail {

inline constexpr std::size_t max_size = 1000;

using MessageId = std::array<std::uint8_t, 32>;

struct Message {
  MessageId id{};
  /// Authenticated.
  NodeId sender;
  std::string text;
  /// By the sender's clock, and not verified.
  std::chrono::sys_time<std::chrono::milliseconds> sent;
};

struct Posted {
  MessageId id{};
  /// The recipient's open mailboxes that got it at once. It waits at routers in any case.
  std::size_t mailboxes = 0;
};

/// Returns once routers have the message on disk. Throws `message_size`, `Error::limit_reached` if
/// they are full, or `Error::peer_not_found` if the recipient's key is unknown: it must have been
/// online within 7 days. If it is cancelled, the message may or may not arrive.
asio::awaitable<Posted> send(Node& node, const NodeId& recipient, std::string_view text);

/// Whether a router has the recipient's signed acknowledgement. They keep it for 7 days, and
/// by default a recipient's last 1,000.
asio::awaitable<bool> acknowledged(Node& node, const NodeId& recipient, const MessageId& id);

/// Gives each message once. One that was never acknowledged comes again to the next mailbox of this
/// ID, so acknowledge only after acting on it. Cancelling loses nothing.
class Mailbox {
 public:
  /// Throws `address_in_use` if the node has one, or `Error::state_damaged`.
  explicit Mailbox(Node& node);

  /// False once the node has begun to close. One that is moved from throws `bad_descriptor`.
  bool is_open() const;

  /// The next message, whether it was waiting or arrives later.
  asio::awaitable<Message> receive();
  /// Asks the routers now, and returns all that has not been given yet, the oldest first.
  asio::awaitable<std::vector<Message>> collect();
  /// Has the routers delete it, and keep a receipt for the sender. If it throws or is cancelled,
  /// this ID may be given the message again.
  asio::awaitable<void> acknowledge(const MessageId& id);

 private:
  class State;
  const std::shared_ptr<State>& state() const;

  std::shared_ptr<State> state_;
  std::shared_ptr<void> background_;
};

}  // namespace warren::mail
