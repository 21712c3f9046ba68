#pragma once

#include <list>
#include <set>

#include <warren/node.hpp>

#include "lib/services/pubsub/swarm.hpp"

namespace warren::bench {

/// A message as a node with these keys would publish it.
wire::GossipFrame gossip_frame(const detail::gossip::Topic& topic, const detail::KeyPair& keys,
                               std::uint64_t sequence, std::chrono::seconds time, std::string data);

/// Becomes a neighbour of a subscriber, saying that it is urgent. Throws `Error::refused`.
detail::Task<detail::FrameStream> dial_subscriber(Node& from, detail::gossip::Topic topic,
                                                  NodeId subscriber);

/// Subscribers that pass nothing on, and act as one. They are listed, accept every stream, refer
/// only to each other, and each keeps dialling honest subscribers to take their slots too.
class Droppers {
 public:
  static constexpr std::size_t dials_each = 8;

  /// If they `advertise`, all announce a message the moment that one of them hears of it, with the
  /// size that buys the most time.
  Droppers(detail::TaskContext& context, detail::gossip::Topic topic, bool advertise,
           std::vector<NodeId> victims);

  void add(Node& node);

 private:
  struct Link {
    explicit Link(detail::Runtime& runtime) : output(runtime) {}

    wire::GossipFrame waiting;
    detail::AsyncEvent output;
  };

  detail::Task<> stay_listed(Node& node);
  detail::Task<> accept_all(Node& node);
  detail::Task<> answer(std::uint64_t instance, Stream stream);
  detail::Task<> keep_dialling(Node& node);
  detail::Task<> serve(detail::FrameStream frames);
  static detail::Task<> write_all(std::shared_ptr<detail::FrameStream> frames,
                                  std::shared_ptr<Link> link);
  void hear_of(const detail::gossip::MessageId& id);

  detail::gossip::Topic topic_;
  bool advertise_;
  std::vector<NodeId> victims_;
  std::vector<NodeId> members_;
  std::set<detail::gossip::MessageId> heard_;
  std::list<std::weak_ptr<Link>> links_;
  detail::TaskGroup tasks_;
};

struct Flood {
  std::vector<NodeId> victims;
  /// Each message is signed with a new key, and not with the flooder's own.
  bool minted = false;
  /// On each stream.
  std::size_t per_second = 0;
  detail::Duration span{};
};

/// Pushes other messages to each victim. Returns how many it sent in all.
detail::Task<std::size_t> flood_topic(Node& flooder, detail::gossip::Topic topic, Flood flood);

}  // namespace warren::bench
