#include "lib/friends/friend_network.hpp"

#include <asio/error.hpp>

#include <warren/friends.hpp>

#include "lib/friends/friend_store.hpp"
#include "lib/friends/tree_router.hpp"

namespace warren::detail {
namespace {

constexpr Duration location_renewal = 3min;
constexpr Duration location_retry = 10s;
constexpr Duration stillness_before_locating = 500ms;
// Beyond the longest pause between a friend's dials, for a node that they must call.
constexpr Duration entering_time_limit = 12s;
// A node that stays need not wait for friends, which may come later.
constexpr Duration lonely_entering_time = 2s;
constexpr Duration store_poll_interval = 2s;
constexpr Duration swap_interval = 30s;

std::unique_ptr<Router> make_router(FriendLinks& links, FriendRouter kind) {
  if (kind == FriendRouter::ring) return std::make_unique<RingRouter>(links);
  return std::make_unique<TreeRouter>(links);
}

/// Stores the candidates, and returns `cards` with all that are stored. Blocks.
std::vector<Card> exchange_with_store(const std::filesystem::path& state, const NetworkKey& network,
                                      const PublicKey& own, std::vector<Card> cards,
                                      const std::map<PublicKey, Endpoint>& seen_addresses) {
  if (state.empty()) return cards;
  FriendStore store(state, network);
  try {
    for (const auto& [key, address] : seen_addresses) store.note_seen_address(key, address);
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): they are only hints
  }
  for (Card& card : cards) {
    const std::vector<Endpoint> seen = store.seen_addresses(card.key);
    card.addresses.insert(card.addresses.end(), seen.begin(), seen.end());
  }
  for (FriendStore::Entry& entry : store.entries()) cards.push_back(std::move(entry.card));
  cards.push_back({own, store.seen_addresses(own)});
  return cards;
}

}  // namespace

FriendNetwork::FriendNetwork(TaskContext& context, Rpc& rpc, const NodeOptions& options)
    : PeerNetwork(context, rpc),
      links(rpc, options.light),
      router(make_router(links, options.friend_router)),
      relay(rpc.mux(), options.max_relay_circuits, options.max_relay_rate),
      queries(links, *router, relay, *this, context),
      storage(links, *router, queries, context, options.max_stored_records),
      state_(options.state),
      ring_(dynamic_cast<RingRouter*>(router.get())),
      introductions_(links, context),
      started_(context.runtime.now()),
      last_move_(started_),
      changed_(context.runtime),
      tasks_(context) {
  links.gossip_handlers.push_back(this);
  links.on_route_left = std::bind_front(&FriendNetwork::leave_route, this);
  links.on_seen_address = [this](const PublicKey& key, const Endpoint& address) {
    if (!state_.empty() && key != self().keys.public_key()) unsaved_[key] = address;
  };
  router->on_moved = [this] {
    last_move_ = runtime().now();
    storage.review_soon();
    changed_.notify();
  };
}

void FriendNetwork::start(const NodeOptions& options) {
  if (options.friends.size() > friends::max_friends)
    throw std::system_error(Error::limit_reached, "a node has 2,048 friends at most");
  std::vector<Card> given;
  given.reserve(options.friends.size());
  for (const std::string& text : options.friends)
    given.push_back(Card::parse(text, self().network));
  const PublicKey& own = self().keys.public_key();
  links.set_friends(exchange_with_store(state_, self().network, own, given, {}));
  if (!state_.empty()) {
    Endpoint local = rpc().mux().local();
    if (local.address.is_unspecified()) local.address = Address::v4(0x7f000001);
    if (!links.light()) unsaved_[own] = local;
    tasks_.spawn(follow_store(std::move(given)));
  }
  if (links.light()) return;
  tasks_.spawn(keep_located());
  if (ring_ != nullptr) tasks_.spawn(keep_swapping());
}

void FriendNetwork::close() {
  tasks_.cancel();
  introductions_.close();
  storage.close();
  queries.close();
  relay.close();
  router->close();
  links.close();
}

std::optional<wire::Result> FriendNetwork::pass(wire::Query& query) {
  const bool for_the_ring = query.kind() >= wire::Query::SPREAD;
  if (!wire::Query::Kind_IsValid(query.kind()) || (for_the_ring && ring_ == nullptr))
    return wire::Result();
  return storage.pass(query);
}

Task<wire::Result> FriendNetwork::arrive(wire::Query query, FriendId from) {
  if (query.kind() == wire::Query::SIGNAL) co_return co_await take_signal(std::move(query), from);
  co_return query.kind() == wire::Query::SWAP ? take_swap(query) : storage.arrive(query);
}

/// Sessions must not go on using a friend that is gone, or is no friend any more.
void FriendNetwork::leave_route(const Route& route) {
  on_route_lost(route);
  relay.release_all(route);
}

void FriendNetwork::read_gossip(const FriendLink& from, const wire::Gossip& gossip) {
  const bool other = ring_ != nullptr ? gossip.has_tree() : gossip.has_ring_location();
  if (other && !std::exchange(met_other_router_, true))
    runtime().monitor.say(LogLevel::warning, "the friend ", from.id, " uses another router");
}

/// Until others can look this node up; on a light node, until it can look them up.
Task<> FriendNetwork::joined() {
  for (;;) {
    const Duration waited = runtime().now() - started_;
    const bool can_ask = router->next(Key{}, {}).has_value();
    if (links.light()
            ? can_ask
            : entered_ || located_ ||
                  waited >= (links.links().empty() ? lonely_entering_time : entering_time_limit)) {
      break;
    }
    const bool all_heard = links.missing().empty() && waited >= 500ms;
    if (links.light() && all_heard && links.links().empty())
      throw std::system_error(Error::bootstrap_failed, "this node has no friends");
    if (links.light() && (waited >= entering_time_limit || (all_heard && met_other_router_))) {
      throw std::system_error(Error::bootstrap_failed, met_other_router_
                                                           ? "a friend uses another friend router"
                                                           : "no friend answers");
    }
    co_await changed_.wait(runtime().now() + 500ms);
  }
  entered_ = true;
  on_online_change();
}

/// One that no friend has answered yet counts as a founder does.
bool FriendNetwork::online() const { return entered_ && !(was_linked_ && links.links().empty()); }

void FriendNetwork::on_up(const FriendLink& /*link*/) {
  was_linked_ = true;
  on_online_change();
}

Task<bool> FriendNetwork::entered() {
  co_await joined();
  co_return true;
}

Task<ReplicaSet> FriendNetwork::replicas(NodeId place, std::size_t /*count*/) {
  co_return ReplicaSet(storage, place);
}

Task<> FriendNetwork::keep_located() {
  std::optional<std::pair<std::uint64_t, std::string>> told;
  Time renewal = never;
  for (std::uint64_t rank = 0; tells_location;) {
    const std::pair where(router->era(), router->address().value());
    const Duration stillness = stillness_before_locating + router->settling_time();
    const bool alone = !router->next(Key{}, {});
    const Time due = alone           ? never
                     : where != told ? std::min(last_move_ + stillness, renewal)
                                     : renewal;
    if (runtime().now() < due) {
      co_await changed_.wait(due);
      continue;
    }
    told = where;
    // The clock lets a holder tell this run's location from those of earlier runs.
    rank = std::max<std::uint64_t>(rank + 1,
                                   std::max<std::int64_t>(runtime().wall_clock().count(), 0));
    const ReplicaSet::Tally tally = co_await storage.put(
        StoredValue::locate(self(), where.second, rank), FriendStorage::location_life);
    located_ = true;
    renewal =
        runtime().now() + (tally.kept == router->rules.copies ? location_renewal : location_retry);
    changed_.notify();
  }
}

Task<> FriendNetwork::follow_store(std::vector<Card> given) {
  for (;;) {
    const auto cards = std::make_shared<std::vector<Card>>();
    std::function<void()> work = [cards, given, state = state_, network = self().network,
                                  own = self().keys.public_key(),
                                  seen_addresses = std::exchange(unsaved_, {})] {
      *cards = exchange_with_store(state, network, own, given, seen_addresses);
    };
    try {
      co_await runtime().offload(std::move(work));
      co_await cancellation_point();
      links.set_friends(*cards);
    } catch (const std::system_error& error) {
      if (is_aborted(error)) throw;
      runtime().monitor.say(LogLevel::warning, "the friends stay as they were: ", error.what());
    }
    co_await sleep(runtime(), store_poll_interval);
  }
}

Task<> FriendNetwork::keep_swapping() {
  while (swaps_by_itself) {
    co_await sleep(runtime(), Duration(runtime().random().below(2 * swap_interval.count())));
    if (swaps_by_itself) co_await try_swap();
  }
}

Task<bool> FriendNetwork::try_swap() {
  if (ring_ == nullptr || std::exchange(swapping_, true)) co_return false;
  const OnExit end([this] { swapping_ = false; });
  wire::Query query = queries.make(wire::Query::SWAP);
  query.set_payload(ring_->offer().SerializeAsString());
  const Queries::Outcome outcome = co_await queries.send(query);
  if (outcome.result.status() != wire::Result::DONE || outcome.result.payloads_size() != 1)
    co_return false;
  swap_to(ByteReader(bytes_of(outcome.result.payloads(0))).integer<std::uint32_t>(), query.id(),
          0s);
  co_return true;
}

wire::Result FriendNetwork::take_swap(const wire::Query& query) {
  wire::Result result;
  wire::SwapOffer offer;
  result.set_status(wire::Result::ABSENT);
  if (swapping_ || links.light() || !offer.ParseFromString(query.payload()) ||
      !ring_->accepts(offer))
    return result;
  result.set_status(wire::Result::DONE);
  result.add_payloads(field_of(encode(ring_->location())));
  // The result marks the way, so it must be ahead of what follows it.
  swap_to(offer.location(), query.id(), 1s);
  return result;
}

void FriendNetwork::swap_to(std::uint32_t location, std::uint64_t swap, Duration delay) {
  ring_->move_to(location);
  tasks_.spawn(storage.carry(swap, storage.take_all(), delay));
}

}  // namespace warren::detail
