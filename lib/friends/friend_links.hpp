// The links to friends, and the gossip on them.
#pragma once

#include <map>

#include <warren/friends.pb.h>

#include "lib/friends/card.hpp"
#include "transport/src/rpc/rpc.hpp"

namespace warren::detail {

/// Never 0, and never used twice.
using FriendId = std::uint64_t;

/// The way to one running instance of a friend.
struct FriendLink {
  FriendId number = 0;
  PublicKey key{};
  NodeId id;
  Instance instance = 0;
  Route route;
  /// It passes nothing on. Presumed until its first gossip.
  bool light = true;
  Time last_gossip;
  bool gossip_under_way = false;
  bool gossip_due = false;
};

/// What rides on the gossip between friends.
class GossipHandler {
 public:
  virtual void on_up(const FriendLink& /*link*/) {}
  virtual void on_down(const FriendLink& /*link*/) {}
  /// `to` is 0 for a friend that is being dialled.
  virtual void write_gossip(FriendId to, wire::Gossip& gossip) = 0;
  virtual void read_gossip(const FriendLink& from, const wire::Gossip& gossip) = 0;

 protected:
  ~GossipHandler() = default;
};

/// Keeps a link to every friend that can be reached, and makes the node deaf to all others. Other
/// processes of the node's own key count as friends.
class FriendLinks {
 public:
  static constexpr std::size_t max_instances = 8;

  FriendLinks(Rpc& rpc, bool light);

  Rpc& rpc() const { return rpc_; }
  Runtime& runtime() const { return rpc_.runtime(); }
  bool light() const { return light_; }

  void set_friends(const std::vector<Card>& cards);
  /// Those with no link to a process that stays. With `only_lost`, not those that may yet answer
  /// at an address that is known.
  std::vector<PublicKey> missing(bool only_lost = false) const;
  std::size_t friend_count() const { return friends_.size(); }
  const std::map<FriendId, FriendLink>& links() const { return links_; }
  const FriendLink* find(FriendId number) const;

  /// Tries to make a link at that address.
  void dial(const PublicKey& key, const Endpoint& address);
  /// Sends gossip now, or once those under way are answered. Nothing if there is no such link.
  void tell(FriendId number);
  void tell_all();

  /// A friend that does not answer loses its link before `done` is called.
  void call(FriendId number, Method method, const google::protobuf::MessageLite& message,
            std::function<void(const Reply&)> done = {});
  /// `handle(link, message)` returns the answer's body.
  template <class Message, class Handle>
  void serve(Method method, Handle handle) {
    rpc_.serve<Message>(method, Rpc::Effect::changes_state,
                        [this, handle](const Caller& caller, Message& message) {
                          if (FriendLink* link = link_to(caller.key, caller.instance, caller.route))
                            rpc_.reply(caller, handle(*link, message));
                        });
  }
  /// Says goodbye.
  void close();

  std::vector<GossipHandler*> gossip_handlers;
  /// The route leads to no friend any more.
  std::function<void(const Route&)> on_route_left = [](auto&&) {};
  /// A friend that stays has shown itself at a new address.
  std::function<void(const PublicKey&, const Endpoint&)> on_seen_address = [](auto&&...) {};

 private:
  struct Friend {
    std::vector<Endpoint> addresses;
    std::vector<FriendId> links;
    Time next_dial{};
    Duration dial_pause{};
  };

  FriendLink* link_to(const PublicKey& key, Instance instance, const Route& route);
  bool has_lasting_link(const Friend& one) const;
  wire::Gossip compose_gossip(FriendId to);
  void take_gossip(FriendLink& link, const wire::Gossip& gossip);
  void drop(FriendId number);
  void tick();

  Rpc& rpc_;
  bool light_;
  std::map<PublicKey, Friend> friends_;
  std::map<FriendId, FriendLink> links_;
  FriendId last_number_ = 0;
  Timer timer_;
  std::unique_ptr<Resource> watch_;
};

}  // namespace warren::detail
