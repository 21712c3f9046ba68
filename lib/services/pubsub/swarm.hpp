// The I/O of a subscription: its listing, its dials, and the streams to its neighbours.
#pragma once

#include <warren/pubsub.pb.h>
#include <warren/topics.hpp>

#include "lib/services/pubsub/broadcast.hpp"
#include "lib/services/pubsub/peer_view.hpp"
#include "lib/src/core/frame_stream.hpp"
#include "lib/src/core/service_host.hpp"

namespace warren::detail {
class Service;
}

namespace warren::detail::gossip {

inline constexpr std::size_t max_frame = 66 << 10;

/// One subscriber's part of a topic's swarm. `PeerView` and `Broadcast` make the decisions.
class Swarm {
 public:
  static constexpr std::size_t max_handshakes = 32;

  /// Throws `address_in_use`.
  Swarm(ServiceHost& host, Topic topic);
  Swarm(const Swarm&) = delete;
  Swarm& operator=(const Swarm&) = delete;
  ~Swarm() { close(); }

  Task<> start();
  Task<> publish(NodeLock& lock, std::string data);
  void close();

  bool closed() const { return closed_; }
  const PeerView& view() const { return view_; }
  const Broadcast::Counters& counters() const { return broadcast_.counters(); }

  std::function<void(const SignedMessage&)> on_message;

 private:
  struct Link {
    Link(TaskGroup& parent, Stream stream);

    FrameStream frames;
    Slot slot = 0;
    /// When the write that is under way began.
    Time writing_since = never;
    /// When its session last had a working path.
    Time reachable;
    /// Its writer has taken all that waited.
    bool drained = false;
    AsyncEvent output;
    TaskGroup tasks;
  };

  Task<> list();
  Task<> keep_listing();
  void dial_more();
  Task<> dial(NodeId id);
  /// False if the peer refused.
  Task<bool> greet(std::shared_ptr<Link> link);
  Task<> accept_all();
  Task<> answer(std::shared_ptr<Link> link);
  wire::GossipHello hello() const;
  void admit(Slot slot, const std::shared_ptr<Link>& link, const wire::GossipHello& theirs,
             bool outbound);
  void drop(Slot slot, bool misbehaved);

  Task<> read_frames(std::shared_ptr<Link> link);
  Task<> write_frames(std::shared_ptr<Link> link, std::optional<wire::GossipHello> first);
  void wake_writer(Slot slot);
  void check_links();
  void expire();
  /// By this host's clock and by the routers', the earlier first.
  std::pair<std::chrono::seconds, std::chrono::seconds> clocks() const;

  ServiceHost& host_;
  Runtime& runtime_;
  const Topic topic_;
  const Time started_;
  std::shared_ptr<Service> service_;
  PeerView view_;
  Broadcast broadcast_;
  OwnRation ration_;
  MessageId last_published_;
  bool closed_ = false;
  topics::Announcement announcement_;
  /// Notified when a dial ends, a neighbour comes or goes, or a writer has drained.
  AsyncEvent changed_;
  Timer check_timer_;
  Timer fetch_timer_;
  TaskGroup tasks_;
  /// Those that have dialled in, and have not said hello yet.
  std::multiset<NodeId> handshakes_;
  std::map<Slot, std::shared_ptr<Link>> links_;
};

}  // namespace warren::detail::gossip
