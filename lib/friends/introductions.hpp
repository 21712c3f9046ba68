// Hole punching between two friends through a common one.
#pragma once

#include <set>

#include "lib/friends/friend_links.hpp"

namespace warren::detail {

/// Lets two friends with no link meet through a common one. Each shows its friends a token that
/// only the two can compute, so a node tells an address only to a friend of its owner.
class Introductions final : public GossipHandler {
 public:
  static constexpr std::size_t max_tokens = 64;

  Introductions(FriendLinks& links, TaskContext& context);
  void close() { tasks_.cancel(); }

 private:
  void on_down(const FriendLink& link) override;
  void write_gossip(FriendId to, wire::Gossip& gossip) override;
  void read_gossip(const FriendLink& from, const wire::Gossip& gossip) override;

  void refresh_own_tokens();
  void introduce(const FriendLink& to, const FriendLink& other, std::uint64_t token);
  Task<> meet(PublicKey key, Endpoint address, int ttl, Duration wait);

  struct Sought {
    PublicKey key{};
    Time next_meeting{};
    unsigned meetings = 0;
  };

  FriendLinks& links_;
  std::map<std::uint64_t, Sought> own_;
  Time next_refresh_{};
  std::map<FriendId, std::vector<std::uint64_t>> shown_by_;
  std::set<std::pair<std::uint64_t, FriendId>> shown_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
