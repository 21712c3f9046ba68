#include "lib/friends/friend_storage.hpp"

#include <algorithm>

#include <asio/error.hpp>

namespace warren::detail {
namespace {

constexpr Duration stillness_before_handover = 1500ms;
constexpr Duration cache_review_interval = 10s;
constexpr std::size_t handovers_at_once = 16;

void require_friend_kind(ItemKind kind) {
  if (kind == ItemKind::content || kind == ItemKind::record) return;
  throw std::system_error(make_error_code(asio::error::operation_not_supported),
                          "mail and topics need the overlay, and this node talks only to friends");
}

NodeId place_in(const wire::Query& query) {
  return NodeId(array_of<NodeId::Bytes>(query.goal()).value_or(NodeId::Bytes{}));
}

}  // namespace

FriendStorage::FriendStorage(FriendLinks& links, Router& router, Queries& queries,
                             TaskContext& context, std::size_t limit)
    : links_(links),
      router_(router),
      queries_(queries),
      cache_(limit),
      era_(router.era()),
      reviewer_(context.runtime.timers(), [this] { review(); }),
      tasks_(context) {}

Task<ReplicaSet::Tally> FriendStorage::store(Item item, std::chrono::seconds life) {
  require_friend_kind(item.kind());
  co_return co_await put(StoredValue::of(item), life);
}

Task<std::vector<Item>> FriendStorage::fetch(NodeId place, ItemKind kind) {
  require_friend_kind(kind);
  if (links_.links().empty()) throw std::system_error(Error::peer_unreachable, "no friend answers");
  std::vector<StoredValue> values;
  if (kind == ItemKind::content) {
    Found found = co_await get_any(place);
    values = std::move(found.values);
  } else {
    const OnAnswer collect = [&values](const std::vector<StoredValue>& more) {
      values.insert(values.end(), more.begin(), more.end());
    };
    co_await get_all(place, collect);
  }
  std::vector<Item> items;
  const auto newest = std::ranges::max_element(values, {}, &StoredValue::rank);
  const auto item =
      newest != values.end() ? newest->item(links_.rpc().self().network) : std::nullopt;
  if (item && item->kind() == kind) items.push_back(*item);
  co_return items;
}

Task<ReplicaSet::Tally> FriendStorage::put(StoredValue value, std::chrono::seconds life) {
  const auto tally = std::make_shared<ReplicaSet::Tally>();
  TaskGroup puts(tasks_.context());
  for (std::uint32_t copy = 0; copy < router_.rules.copies; ++copy)
    puts.spawn(put_copy(make_put(wire::Query::PUT, value, copy, life), tally));
  co_await puts.join();
  co_return *tally;
}

Task<FriendStorage::Found> FriendStorage::get_any(NodeId place) {
  std::vector<std::pair<std::int64_t, std::uint32_t>> order;
  for (std::uint32_t copy = 0; copy < router_.rules.copies; ++copy) {
    const auto step = router_.next(copy_key(text_of(place.bytes()), copy), {});
    order.emplace_back(step ? step->distance : 0, copy);
  }
  std::ranges::sort(order);
  Found found;
  // A friend may be lying, so a second round begins with others, and avoids busy nodes.
  std::vector<FriendId> first_hops;
  for (int round = 0; round < (router_.rules.exhaustive ? 1 : 2); ++round) {
    const std::vector<FriendId> avoid = first_hops;
    for (const auto& [away, copy] : order) {
      Found one = co_await get_copy(place, copy, avoid);
      first_hops.push_back(one.via);
      one.hops += found.hops;
      found = std::move(one);
      if (!found.values.empty()) co_return found;
    }
  }
  co_return found;
}

Task<> FriendStorage::get_all(NodeId place, OnAnswer on_answer) {
  TaskGroup gets(tasks_.context());
  const auto answers = std::make_shared<std::deque<Found>>();
  for (std::uint32_t copy = 0; copy < router_.rules.copies; ++copy)
    gets.spawn(collect_copy(place, copy, answers));
  while (gets.size() > 0) {
    co_await gets.ended().wait();
    for (const Found& found : std::exchange(*answers, {})) on_answer(found.values);
  }
}

std::optional<wire::Result> FriendStorage::pass(wire::Query& query) {
  const Router::Rules& rules = router_.rules;
  if (query.kind() == wire::Query::GET) {
    const std::vector<const ValueCache::Entry*> here = cache_.at(place_in(query));
    // In the tree only the holder can tell which is the newest.
    if (!here.empty() && (rules.exhaustive || here.front()->value.final)) return arrive(query);
  } else if (query.kind() == wire::Query::SPREAD) {
    const std::uint32_t depth = std::min(query.hops_to_live(), rules.replication);
    if (depth > 0 && arrive(query).status() == wire::Result::DONE && depth > 1) {
      query.set_hops_to_live(depth - 1);
      queries_.spread(query);
    }
    return wire::Result();
  } else if (query.kind() == wire::Query::PUT && rules.exhaustive &&
             router_.keeps(copy_key(query.goal(), query.copy()))) {
    const wire::Result::Status status = arrive(query).status();
    if (status > wire::Result::ABSENT) query.set_refusal(status);
    if (status != wire::Result::DONE || query.kept()) return std::nullopt;
    query.set_kept(true);
    wire::Query copy = query;
    copy.set_id(links_.runtime().random().next());
    copy.set_kind(wire::Query::SPREAD);
    copy.set_hops_to_live(rules.replication);
    if (rules.replication > 0) queries_.spread(std::move(copy));
  }
  return std::nullopt;
}

wire::Result FriendStorage::arrive(const wire::Query& query) {
  const Time now = links_.runtime().now();
  wire::Result result;
  result.set_status(wire::Result::ABSENT);
  if (query.kind() == wire::Query::GET) {
    for (const ValueCache::Entry* entry : cache_.at(place_in(query))) {
      if (entry->expires <= now) continue;
      result.add_payloads(entry->value.encoded);
      result.set_status(wire::Result::DONE);
    }
    return result;
  }
  std::optional<StoredValue> value =
      StoredValue::check(query.payload(), links_.rpc().self().network);
  if (!value || value->place != place_in(query) || query.copy() >= router_.rules.copies ||
      links_.light()) {
    return result;
  }
  const auto life = std::min(std::chrono::seconds(query.life()),
                             value->is_location() ? location_life : max_item_life);
  result.set_status(cache_.keep(std::move(*value), query.copy(), now + life));
  reviewer_.set_if_earlier(now + cache_review_interval);
  return result;
}

Task<> FriendStorage::carry(std::uint64_t swap, std::vector<ValueCache::Entry> entries,
                            Duration delay) {
  co_await sleep(links_.runtime(), delay);
  for (const ValueCache::Entry& entry : entries) {
    wire::Query query =
        make_put(wire::Query::CARRY, entry.value, 0, entry.expires - links_.runtime().now());
    query.set_tag(swap);
    const Queries::Outcome outcome = co_await queries_.send(std::move(query));
    const wire::Result::Status status = outcome.result.status();
    if (status == wire::Result::FULL || status == wire::Result::ABSENT)
      cache_.keep(entry.value, 0, entry.expires);
    if (status != wire::Result::DEAD_END) continue;
    // The way is broken, so the rest stays here.
    for (const ValueCache::Entry& rest : std::span(&entry, entries.data() + entries.size()))
      cache_.keep(rest.value, 0, rest.expires);
    break;
  }
}

std::vector<ValueCache::Entry> FriendStorage::take_all() {
  std::vector<ValueCache::Entry> entries;
  for (const auto& [place, entry] : cache_.entries()) entries.push_back(entry);
  cache_.expire(never);
  return entries;
}

void FriendStorage::review_soon() {
  if (std::exchange(era_, router_.era()) != router_.era()) cache_.drop_locations();
  if (!cache_.entries().empty())
    reviewer_.set(links_.runtime().now() + stillness_before_handover + router_.settling_time());
}

void FriendStorage::close() {
  reviewer_.cancel();
  tasks_.cancel();
}

wire::Query FriendStorage::make_put(wire::Query::Kind kind, const StoredValue& value,
                                    std::uint32_t copy, Duration life) {
  wire::Query query = queries_.make(kind);
  query.set_goal(field_of(value.place.bytes()));
  query.set_copy(copy);
  query.set_payload(value.encoded);
  // The first copy goes straight, to be there soon.
  if (copy > 0) query.set_sidesteps(router_.rules.sidesteps);
  query.set_life(static_cast<std::uint32_t>(std::max<std::int64_t>(life / 1s, 0)));
  return query;
}

Task<> FriendStorage::put_copy(wire::Query query, std::shared_ptr<ReplicaSet::Tally> tally) {
  const Queries::Outcome outcome = co_await queries_.send(std::move(query));
  const wire::Result::Status status = outcome.result.status();
  if (status == wire::Result::DONE || outcome.result.kept()) ++tally->kept;
  const wire::Result::Status refusal =
      outcome.result.kept() || status != wire::Result::DEAD_END ? status : outcome.result.refusal();
  if (refusal == wire::Result::OUTRANKED) ++tally->outranked;
  if (refusal == wire::Result::FULL) ++tally->full;
}

Task<FriendStorage::Found> FriendStorage::get_copy(NodeId place, std::uint32_t copy,
                                                   std::vector<FriendId> avoid) {
  wire::Query query = queries_.make(wire::Query::GET);
  query.set_goal(field_of(place.bytes()));
  query.set_copy(copy);
  if (!avoid.empty()) query.set_sidesteps(router_.rules.sidesteps);
  const Queries::Outcome outcome = co_await queries_.send(std::move(query), std::move(avoid));
  Found found{{}, outcome.result.hops(), outcome.via};
  for (const std::string& payload : outcome.result.payloads()) {
    std::optional<StoredValue> value = StoredValue::check(payload, links_.rpc().self().network);
    if (!value || value->place != place) break;
    found.values.push_back(std::move(*value));
  }
  co_return found;
}

Task<> FriendStorage::collect_copy(NodeId place, std::uint32_t copy,
                                   std::shared_ptr<std::deque<Found>> answers) {
  answers->push_back(co_await get_copy(place, copy, {}));
}

void FriendStorage::review() {
  const Time now = links_.runtime().now();
  cache_.expire(now);
  if (cache_.entries().empty()) return;
  reviewer_.set(now + cache_review_interval);
  // On the ring, content moves only with a swap.
  if (router_.rules.exhaustive || tasks_.size() > 0) return;
  const auto strays = std::make_shared<Strays>();
  for (const auto& [place, entry] : cache_.entries()) {
    for (std::uint32_t copy = 0; copy < router_.rules.copies; ++copy) {
      if ((entry.copies >> copy & 1) != 0 && !router_.keeps(copy_key(text_of(place.bytes()), copy)))
        strays->emplace_back(entry, copy);
    }
  }
  while (tasks_.size() < std::min(strays->size(), handovers_at_once)) tasks_.spawn(hand_on(strays));
}

Task<> FriendStorage::hand_on(std::shared_ptr<Strays> strays) {
  while (!strays->empty()) {
    const auto stray = std::move(strays->back());
    const auto& [entry, copy] = stray;
    strays->pop_back();
    const Queries::Outcome outcome = co_await queries_.send(
        make_put(wire::Query::PUT, entry.value, copy, entry.expires - links_.runtime().now()));
    const wire::Result::Status status = outcome.result.status();
    if (outcome.via != 0 && (status == wire::Result::DONE || status == wire::Result::OUTRANKED))
      cache_.release(entry.value, copy);
  }
}

}  // namespace warren::detail
