#include "dht/src/storage/replica_set.hpp"

#include <algorithm>

#include <warren/storage.pb.h>

#include "dht/src/lookup/lookup.hpp"

namespace warren::detail {
namespace {

// Bounds what one holder can make a reader do. The largest default share is 250 messages.
constexpr std::size_t max_pages = 300;
constexpr Duration fetch_time_limit = 60s;
// Longer than a call takes to fail.
constexpr Duration straggler_timeout = 3s;
// A holder answers a store only after it has synced.
constexpr Duration sync_allowance = 300ms;

void count_verdict(ReplicaSet::Tally& tally, RecordStore::Verdict verdict) {
  if (verdict == RecordStore::Verdict::kept) ++tally.kept;
  if (verdict == RecordStore::Verdict::outranked) ++tally.outranked;
  if (verdict == RecordStore::Verdict::no_room) ++tally.full;
}

Task<> store_at(Rpc& rpc, Call call, std::shared_ptr<ReplicaSet::Tally> tally) {
  const Reply reply = co_await rpc.call(std::move(call));
  wire::Stored answer;
  if (reply.error == Error::limit_reached) ++tally->full;
  if (reply.read(answer) && answer.verdicts().size() == 1)
    count_verdict(*tally, static_cast<RecordStore::Verdict>(answer.verdicts()[0]));
}

Task<> store_here(Overlay& overlay, StorageService& own, Item item, std::chrono::seconds life,
                  std::shared_ptr<ReplicaSet::Tally> tally) {
  struct Wait {
    AsyncEvent done;
    std::optional<bool> durable;
  };
  const std::shared_ptr<Wait> wait(new Wait{AsyncEvent(overlay.runtime()), {}});
  const RecordStore::Verdict verdict = own.keep(std::move(item), life, overlay.self().id);
  own.when_durable([wait](bool durable) {
    wait->durable = durable;
    wait->done.notify();
  });
  while (!wait->durable) co_await wait->done.wait();
  count_verdict(*tally, *wait->durable ? verdict : RecordStore::Verdict::no_room);
}

/// What the holders have given so far.
struct Harvest {
  /// Takes a page, and makes `request` ask for the next. False if there is none.
  bool take(const std::string& page, wire::Fetch& request) {
    wire::Items items;
    if (!items.ParseFromString(page)) return false;
    ++pages;
    for (const wire::Items::Entry& entry : items.entries()) {
      std::optional<Item> item = Item::restore(entry.item(), network);
      const bool in_order = item && (request.exact() ? field_of(item->slot()) == request.slot()
                                                     : field_of(item->slot()) > request.slot());
      if (!in_order || item->place() != place || static_cast<int>(item->kind()) != request.kind())
        return false;
      request.set_slot(field_of(item->slot()));
      const auto held = best.find(item->slot());
      if (held != best.end() && !item->outranks(held->second)) continue;
      // Only what would count is worth a signature check.
      if (!Item::check(item->encoded(), network)) return false;
      best.insert_or_assign(Key(item->slot()), std::move(*item));
    }
    return items.more() && !items.entries().empty() && !request.exact();
  }

  const NetworkKey& network;
  NodeId place;
  std::map<Key, Item> best;
  std::size_t pages = 0;
};

Task<> fetch_from(Rpc& rpc, Contact holder, Route route, wire::Fetch request,
                  std::shared_ptr<Harvest> harvest) {
  for (std::size_t page = 0; page < max_pages; ++page) {
    Call call(holder.key, route, Method::fetch, request.SerializeAsString());
    const Reply reply = co_await rpc.call(std::move(call));
    if (!reply || !harvest->take(reply.body, request)) break;
  }
}

}  // namespace

Task<ReplicaSet> ReplicaSet::around(Overlay& overlay, StorageService* own, NodeId place,
                                    std::size_t count) {
  ReplicaSet replicas(overlay, place);
  Lookup lookup(overlay, place, count);
  co_await lookup.run();
  std::vector<Contact>& others = replicas.others_ = lookup.result();
  // Where answers were doubted, askers differ on whom they trust, but agree on who is closest.
  const std::vector<Contact> trusted(
      others.begin(),
      others.begin() + std::min(std::ssize(others), static_cast<std::ptrdiff_t>(count)));
  std::ranges::sort(others, {},
                    [&place](const Contact& contact) { return distance(place, contact.id); });
  others.resize(trusted.size());
  if (overlay.rpc().router() &&
      (others.size() < count || closer(place, overlay.self().id, others.back().id)))
    replicas.own_ = own;
  for (const Contact& contact : trusted) {
    if (std::ranges::count(others, contact.id, &Contact::id) == 0) others.push_back(contact);
  }
  co_return replicas;
}

Task<ReplicaSet::Tally> ReplicaSet::store(Item item, std::chrono::seconds life) const {
  if (backend_ != nullptr) co_return co_await backend_->store(std::move(item), life);
  const auto tally = std::make_shared<Tally>();
  wire::Items message;
  add_if_it_fits(message, item, life);
  Rpc& rpc = overlay_->rpc();
  TaskGroup calls(overlay_->context());
  for (const Contact& holder : others_) {
    Call call(holder.key, overlay_->route_to(holder).value_or(Route{}), Method::store,
              message.SerializeAsString());
    call.interval = rpc.retry_interval(holder.key) + sync_allowance;
    calls.spawn(store_at(rpc, std::move(call), tally));
  }
  if (own_ != nullptr) calls.spawn(store_here(*overlay_, *own_, std::move(item), life, tally));
  co_await calls.join();
  co_return *tally;
}

Task<std::vector<Item>> ReplicaSet::fetch(ItemKind kind, std::optional<Key> slot) const {
  if (backend_ != nullptr) co_return co_await backend_->fetch(place_, kind);
  const auto harvest = std::make_shared<Harvest>(Harvest{overlay_->self().network, place_});
  wire::Fetch request;
  request.set_place(field_of(place_.bytes()));
  request.set_kind(static_cast<wire::Item::Kind>(kind));
  if (slot) request.set_slot(field_of(*slot));
  request.set_exact(slot.has_value());
  TaskGroup calls(overlay_->context());
  for (const Contact& holder : others_) {
    calls.spawn(fetch_from(overlay_->rpc(), holder, overlay_->route_to(holder).value_or(Route{}),
                           request, harvest));
  }
  for (bool more = own_ != nullptr; more;) more = harvest->take(own_->page(request), request);

  // A slow holder is waited for only while new items keep coming.
  const Time limit = overlay_->runtime().now() + fetch_time_limit;
  for (std::size_t seen = SIZE_MAX;
       calls.size() > 0 && seen != harvest->best.size() && overlay_->runtime().now() < limit;) {
    seen = harvest->best.size();
    const Time until = overlay_->runtime().now() + straggler_timeout;
    while (calls.size() > 0 && overlay_->runtime().now() < until)
      co_await calls.ended().wait(until);
  }
  if (harvest->pages == 0) throw std::system_error(Error::peer_unreachable, "no router answered");
  std::vector<Item> items;
  items.reserve(harvest->best.size());
  for (auto& [key, item] : harvest->best) items.push_back(std::move(item));
  co_return items;
}

void require_stored(const ReplicaSet::Tally& tally) {
  const std::size_t taken = tally.kept + tally.outranked;
  if (tally.full > 0 && taken < 3)
    throw std::system_error(Error::limit_reached, "the routers that would keep it are full");
  if (taken == 0) throw std::system_error(Error::peer_unreachable, "no router answered");
}

}  // namespace warren::detail
