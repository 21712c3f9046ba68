#pragma once

#include <cstdint>
#include <memory>
#include <system_error>
#include <utility>

#include <asio/awaitable.hpp>

#include <warren/node_id.hpp>
#include <warren/path.hpp>

namespace warren {
namespace detail {
class EventSubscription;
}

/// A change in a node's state. Later releases may add kinds.
struct NodeEvent {
  enum class Kind : std::uint8_t {
    /// `Status::joined` has become true.
    online,
    /// It has become false.
    offline,
    /// The first session with `peer` has begun, on `path`.
    peer_connected,
    /// Packets to `peer` take another way now: `path`.
    path_changed,
    /// The last session with `peer` has ended, for the reason in `error`.
    peer_disconnected,
  };

  Kind kind = Kind::online;
  NodeId peer;
  Path path;
  /// Most often `timed_out` if the peer went silent, `connection_reset` if it closed or the session
  /// went unused, and `connection_aborted` after `Node::disconnect`.
  std::error_code error;
};

/// One reader's queue of a node's events. It begins with the present state: `online` if the node
/// is, and `peer_connected` for each peer. Any thread may use it.
///
/// Once 1,024 are unread, changes that undo or replace each other are left out. What remains still
/// leads to the node's true state.
class NodeEvents {
 public:
  NodeEvents() = default;
  NodeEvents(NodeEvents&&) noexcept = default;
  NodeEvents& operator=(NodeEvents&&) noexcept = default;
  ~NodeEvents() = default;

  /// Cancelling loses nothing. Throws `operation_aborted` once this or its node is closed or gone.
  asio::awaitable<NodeEvent> receive();
  bool is_open() const;
  void close();

 private:
  friend class Node;
  std::shared_ptr<detail::EventSubscription> subscription_;
};

}  // namespace warren
