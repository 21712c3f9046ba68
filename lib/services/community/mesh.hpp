// The authenticated streams between a community's members.
#pragma once

#include "lib/services/community/community_keys.hpp"
#include "lib/src/core/frame_stream.hpp"
#include "lib/src/core/service_host.hpp"
#include "lib/src/core/services.hpp"

namespace warren::detail {

/// A member's streams to all the others. Having one, on which both have shown the secret, is what
/// being a member means: coordinators only say whom to try.
class Mesh {
 public:
  static constexpr std::size_t max_profile_size = 1024;
  static constexpr std::size_t max_waiting_sends = 256;

  /// A member that is this far behind is dropped. All that are share the one copy of each message.
  static constexpr std::size_t max_backlog = 32 << 20;

  struct Note {
    /// With an allowance for its place in the queue.
    std::size_t cost() const { return body->size() + 512; }

    enum class Kind : std::uint8_t { profile, to_one, to_all };
    Kind kind = Kind::profile;
    std::shared_ptr<const std::string> body;
    /// For one to all: true while its sender waits for any member to have it.
    std::shared_ptr<bool> awaited;
  };

  struct Peer {
    Peer(TaskGroup& parent, FrameStream stream);

    NodeId id;
    Instance instance = 0;
    /// What it says of itself, for the layer above.
    std::string profile;
    FrameStream frames;
    /// Notes, and how many have been queued and written in all.
    std::deque<Note> outbox;
    std::uint64_t queued = 0;
    std::uint64_t written = 0;
    /// Of the notes in `outbox`: their cost, and how many are to this member alone.
    std::size_t backlog = 0;
    std::size_t waiting_sends = 0;
    /// It counts in `behind_`.
    bool behind = false;
    /// Aborts the stream if a write takes too long.
    Timer write_timer;
    bool gone = false;
    AsyncEvent changed;
    TaskGroup tasks;
  };
  using Peers = std::map<NodeId, std::shared_ptr<Peer>>;

  enum class Change : std::uint8_t { joined, left, profile };

  /// An empty `allowed` allows all.
  Mesh(ServiceHost& host, const CommunityKeys& keys, std::set<NodeId> allowed);

  /// Dials these until they are connected, or no longer wanted.
  void want(std::set<NodeId> ids);
  /// Until each of those has been tried once, or the deadline.
  Task<> settle(Time deadline);
  const Peers& peers() const { return peers_; }
  void set_profile(std::string profile);
  /// As those of `Community`.
  Task<> send(NodeLock& lock, NodeId member, std::string message);
  Task<> send_to_all(NodeLock& lock, std::string message);
  /// What has been queued still goes out.
  void close();

  std::function<void(Change, const Peer&)> on_change;
  /// The next message of that member waits for it. If it is not set, messages are dropped.
  std::function<Task<>(NodeId, std::string)> on_message;

 private:
  struct Dialler {
    explicit Dialler(TaskGroup& parent) : task(parent.context(), &parent) {}

    /// Before the next try.
    Duration delay{};
    bool under_way = false;
    bool tried = false;
    TaskGroup task;
  };

  void dial(const NodeId& id);
  Task<> keep_dialling(NodeId id, Dialler& dialler);
  Task<> accept_all();
  Task<> shake_hands(Stream stream, bool dialled);
  void admit(const std::shared_ptr<Peer>& peer);
  /// With `deliver`, its stream is closed only after its outbox.
  void drop(const NodeId& id, bool deliver = false);
  static std::function<void()> drop_if_present(Mesh& mesh, const std::shared_ptr<Peer>& peer);
  Task<> read_frames(std::shared_ptr<Peer> peer);
  /// It may outlast the mesh, which it uses only while the peer is not gone.
  static Task<> write_frames(Mesh& mesh, Runtime& runtime, std::shared_ptr<Peer> peer);
  /// Returns the count of written notes that includes this one.
  std::uint64_t enqueue(Peer& peer, Note note);
  /// Follows each change of a member's backlog, and its drop.
  void review_backlog(Peer& peer);
  bool most_are_behind() const { return 2 * behind_ > peers_.size(); }
  void announce_profile(Peer& peer);
  bool allows(const NodeId& id) const;

  ServiceHost& host_;
  const CommunityKeys& keys_;
  std::set<NodeId> allowed_;
  std::set<NodeId> wanted_;
  std::string profile_;
  std::shared_ptr<Service> service_;
  AsyncEvent tried_;
  /// Notified only when a `send_to_all` may be able to return, since each then looks at all
  /// members.
  AsyncEvent progress_;
  TaskGroup tasks_;
  TaskGroup handshakes_;
  std::map<NodeId, Dialler> diallers_;
  Peers peers_;
  /// How many of them have a backlog that paces `send_to_all`.
  std::size_t behind_ = 0;
};

}  // namespace warren::detail
