// A topic is a tree of 1, 16 and 256 shards, each at a place of its own. A member announces in its
// leaf, and in the parent only if it is among the lowest 16 there. So a shard that is not full has
// all its members, and none hears from more than 256.
#include "lib/services/records/topics.hpp"

#include <algorithm>

namespace warren {
namespace detail {
namespace {

constexpr std::chrono::seconds announcement_life = 10min;
// Twice within a life. That, and not handing on, is what follows churn.
constexpr Duration announcement_renewal = 4min;
constexpr std::size_t shard_replicas = 4;
constexpr std::uint8_t shard_children = 16;

struct Shard {
  Key subject(std::string_view topic) const {
    return derive("warren topic", {bytes_of(topic), encode(level), encode(index)});
  }

  std::uint8_t level = 0;
  std::uint8_t index = 0;
};

Task<> announce_once(ServiceHost& host, std::string topic) {
  const Key leaf = derive("warren topic leaf", {bytes_of(topic), host.self.id.bytes()});
  for (Shard shard{last_topic_level, leaf[0]};; --shard.level, shard.index /= shard_children) {
    const Item item = Item::sign(ItemKind::announcement, shard.subject(topic), shard.level, {},
                                 host.self.keys, host.self.network);
    const ReplicaSet replicas = co_await host.publisher().replicas(item.place(), shard_replicas);
    const ReplicaSet::Tally tally = co_await replicas.store(item, announcement_life);
    if (tally.kept + tally.full == 0)
      throw std::system_error(Error::peer_unreachable, "no router answered");
    if (tally.kept == 0 || shard.level == 0) co_return;
    if (shard.level < last_topic_level) continue;
    // A leaf keeps more than it may pass up.
    const std::vector<Item> others = co_await replicas.fetch(ItemKind::announcement);
    const auto lower = std::ranges::count_if(
        others, [&item](const Item& other) { return other.slot() < item.slot(); });
    if (std::cmp_greater_equal(lower, shard_size)) co_return;
  }
}

Task<> keep_announcing(ServiceHost& host, std::string topic) {
  for (;;) {
    co_await sleep(*host.runtime, announcement_renewal - Duration(host.runtime->random().below(
                                                             announcement_renewal.count() / 4)));
    try {
      co_await announce_once(host, topic);
    } catch (const std::system_error& error) {
      if (is_aborted(error)) throw;
    }
  }
}

}  // namespace

void check_topic(std::string_view topic) {
  require_size(topic.size(), 255, "a topic's name has 255 bytes at most");
}

Task<topics::Announcement> start_announcing(ServiceHost& host, std::string topic) {
  check_topic(topic);
  co_await host.network().joined();
  co_await announce_once(host, topic);
  co_return NodeAccess::make_renewed<topics::Announcement>(
      host.publisher().run_while_held(keep_announcing(host, topic)));
}

Task<std::vector<NodeId>> list_members(ServiceHost& host, std::string topic, std::size_t most) {
  check_topic(topic);
  Random& random = host.runtime->random();
  std::vector<NodeId> members;
  for (std::vector<Shard> pending(1); !pending.empty() && members.size() < most;) {
    const Shard shard = pending.back();
    pending.pop_back();
    const ReplicaSet replicas = co_await host.publisher().replicas(
        host.self.network.place(shard.subject(topic)), shard_replicas);
    const std::vector<Item> items = co_await replicas.fetch(ItemKind::announcement);
    if (items.size() < shard_size || shard.level == last_topic_level) {
      for (const Item& item : items) {
        if (item.signer_id() != host.self.id) members.push_back(item.signer_id());
      }
      continue;
    }
    std::vector<Shard> children;
    children.reserve(shard_children);
    for (std::uint8_t child = 0; child < shard_children; ++child) {
      children.push_back({static_cast<std::uint8_t>(shard.level + 1),
                          static_cast<std::uint8_t>(shard.index * shard_children + child)});
    }
    random.shuffle(children);
    pending.insert(pending.end(), children.begin(), children.end());
  }
  // A hostile member can sign for any shard.
  std::ranges::sort(members);
  members.erase(std::unique(members.begin(), members.end()), members.end());
  random.shuffle(members);
  members.resize(std::min(members.size(), most));
  co_return members;
}

}  // namespace detail

asio::awaitable<topics::Announcement> topics::announce(Node& node, std::string_view topic) {
  return detail::run_on(node, detail::start_announcing, std::string(topic));
}

asio::awaitable<std::vector<NodeId>> topics::members(Node& node, std::string_view topic,
                                                     std::size_t most) {
  return detail::run_on(node, detail::list_members, std::string(topic), most);
}

}  // namespace warren
