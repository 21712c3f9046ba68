#include "lib/friends/introductions.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

// Several common friends may introduce the same two.
constexpr Duration meeting_pause = 3s;
// For one message of gossip. The rest come with later ones.
constexpr std::size_t max_introductions = 8;

}  // namespace

Introductions::Introductions(FriendLinks& links, TaskContext& context)
    : links_(links), tasks_(context) {
  links.gossip_handlers.push_back(this);
  links.serve<wire::Meet>(Method::friend_meet, [this](const FriendLink& from,
                                                      const wire::Meet& gossip) {
    const auto sought = own_.find(gossip.token());
    const Endpoint address = Endpoint::decode(gossip.address());
    const Time now = links_.runtime().now();
    if (sought != own_.end() && now >= sought->second.next_meeting &&
        shareable(address, from.route.remote.address)) {
      sought->second.next_meeting = now + meeting_pause;
      // One NAT, or two.
      const int ttl = 2 + static_cast<int>(sought->second.meetings++ % 2);
      tasks_.spawn(meet(sought->second.key, address, ttl, links_.rpc().retry_interval(from.key)));
    }
    return std::string();
  });
}

void Introductions::on_down(const FriendLink& link) {
  next_refresh_ = {};
  read_gossip(link, {});
}

void Introductions::write_gossip(FriendId /*to*/, wire::Gossip& gossip) {
  refresh_own_tokens();
  if (own_.empty()) return;
  // With too many, a run of them that starts anywhere.
  auto token = own_.lower_bound(links_.runtime().random().next());
  for (std::size_t count = 0; count < std::min(own_.size(), max_tokens); ++count, ++token) {
    if (token == own_.end()) token = own_.begin();
    gossip.add_missing(token->first);
  }
}

void Introductions::read_gossip(const FriendLink& from, const wire::Gossip& gossip) {
  if (const auto before = shown_by_.extract(from.number)) {
    for (const std::uint64_t token : before.mapped()) shown_.erase({token, from.number});
  }
  const std::size_t count = std::min<std::size_t>(gossip.missing_size(), max_tokens);
  std::size_t introduced = 0;
  for (const std::uint64_t token : std::span(gossip.missing().data(), count)) {
    // The newest that showed it, which is not another process of the same friend.
    for (auto it = std::reverse_iterator(shown_.upper_bound({token, UINT64_MAX}));
         it != shown_.rend() && it->first == token; ++it) {
      const FriendLink& other = *links_.find(it->second);
      if (other.key == from.key) continue;
      if (++introduced > max_introductions) break;
      introduce(from, other, token);
      introduce(other, from, token);
      break;
    }
    shown_.emplace(token, from.number);
    shown_by_[from.number].push_back(token);
  }
}

void Introductions::refresh_own_tokens() {
  const Time now = links_.runtime().now();
  if (now < next_refresh_) return;
  next_refresh_ = now + 1s;
  std::map<std::uint64_t, Sought> before = std::exchange(own_, {});
  for (const PublicKey& key : links_.missing(true)) {
    const std::optional<Key> pair_key = links_.rpc().pair_key(key);
    if (!pair_key) continue;
    const auto token = load<std::uint64_t>(derive("warren meet", {*pair_key}).data());
    own_[token] = before.contains(token) ? before[token] : Sought{key};
  }
}

void Introductions::introduce(const FriendLink& to, const FriendLink& other, std::uint64_t token) {
  if (!shareable(other.route.remote, to.route.remote.address)) return;
  wire::Meet message;
  message.set_token(token);
  message.set_address(other.route.remote.encode());
  links_.rpc().notify({to.key, to.route, Method::friend_meet, message.SerializeAsString()});
}

/// A packet that dies on the way opens this node's NAT first. If the other's came before it, a
/// plain Linux NAT would give the port away.
Task<> Introductions::meet(PublicKey key, Endpoint address, int ttl, Duration wait) {
  auto opener = links_.runtime().random().array<std::array<std::uint8_t, 160>>();
  links_.rpc().mux().send({address}, opener, ttl);
  co_await sleep(links_.runtime(), wait);
  links_.dial(key, address);
}

}  // namespace warren::detail
