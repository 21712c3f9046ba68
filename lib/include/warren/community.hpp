#pragma once

#include <warren/node.hpp>

namespace warren {
namespace detail {
class CommunityState;
}

/// Set fields by name: later releases add more.
struct CommunityOptions {
  /// If any are given, this member talks to no others, whatever they know.
  std::vector<NodeId> allowed;
  /// Members replace coordinators to keep the minimum, and remember failed ones up to the maximum:
  /// 1 to 8, the same at all members.
  std::size_t min_coordinators = 3;
  std::size_t max_coordinators = 4;
};

/// This node's membership of a private group of up to 256, each connected to all the others. Only
/// nodes with the secret can join, or learn the name. One device of an ID can be in it at a time.
///
/// After `leave`, and when the node closes, operations throw `operation_aborted`.
class Community {
 public:
  static constexpr std::size_t max_message_size = 64 << 10;

  struct Member {
    NodeId id;
    Path path;
  };

  /// A member's messages come in order, after its `joined` and before its `left`.
  struct Event {
    enum class Kind : std::uint8_t { joined, left, message };

    Kind kind = Kind::joined;
    /// Authenticated.
    NodeId member;
    std::string data;
  };

  /// 64 random hex digits. Any other secret counts as a passphrase, and is hardened with Argon2.
  static std::string make_secret();

  /// Founds the community if it does not exist, which is also what a wrong secret does. Returns
  /// once the members that answer at once are connected. Throws as `Node::join` does, or
  /// `invalid_argument` unless the name has 1 to 255 bytes and the secret 1 to 4,096, or
  /// `address_in_use` if the node is in it already. Cancelling leaves it again.
  static asio::awaitable<Community> join(Node& node, std::string_view name,
                                         std::string_view secret);
  static asio::awaitable<Community> join(Node& node, std::string_view name, std::string_view secret,
                                         const CommunityOptions& options);
  /// Name the options first: GCC 12 destroys them twice if they are written inside a `co_await`.
  static asio::awaitable<Community> join(Node&, std::string_view, std::string_view,
                                         CommunityOptions&&) = delete;

  Community() = default;
  Community(Community&&) noexcept = default;
  Community& operator=(Community&& other) noexcept;
  /// As `leave`.
  ~Community();

  /// The others that are connected now.
  std::vector<Member> members() const;
  /// The coordinators that answer.
  std::vector<NodeId> coordinators() const;

  /// Begins with a `joined` for each member that was there first. Senders wait while 256 messages
  /// are unread. Cancelling loses nothing.
  asio::awaitable<Event> receive();
  /// Returns once the message is on its way; it arrives unless the member leaves first. A member
  /// that takes nothing for 30 s is dropped. Throws `message_size`, `Error::peer_not_found`, or
  /// `Error::limit_reached` if 256 sends to that member are waiting. A cancelled one may still go.
  asio::awaitable<void> send(const NodeId& member, std::string_view data);
  /// The same to each member, but it returns once the quickest has taken the message. The others
  /// get it later, also after `leave`, and one that falls 32 MiB behind is dropped. It waits longer
  /// only while most members are 8 MiB behind. With `Error::limit_reached`, because 256 messages
  /// wait for every member, it goes to none.
  asio::awaitable<void> send_to_all(std::string_view data);

  /// False if it is empty, after `leave`, and once the node has begun to close.
  bool is_open() const;
  void leave();

 private:
  friend class detail::CommunityState;
  std::shared_ptr<detail::CommunityState> state_;
};

}  // namespace warren
