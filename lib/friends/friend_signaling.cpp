// How a node that talks only to friends finds another, and exchanges signals with it.
#include <asio/error.hpp>

#include "lib/friends/friend_network.hpp"

namespace warren::detail {
namespace {

// A friend's other processes may be known only by their locations.
constexpr Duration location_head_start = 1s;
constexpr Duration handover_timeout = 3s;

/// Its route leads nowhere, and only tells one address from another.
PeerCandidate candidate_at(const Location& location, const NodeId& id) {
  const Address name{ByteReader(derive("warren way", {bytes_of(location.address)}))
                         .array<decltype(Address::bytes)>()};
  return {location.key, location.instance, {location.key, id}, {{name, 0}},
          false,        location.address};
}

}  // namespace

std::shared_ptr<Search> FriendNetwork::resolve(const NodeId& id) {
  struct Resolving {
    Search search;
    TaskGroup tasks;
  };
  const std::shared_ptr<Resolving> whole(
      new Resolving{Search(runtime(), self(), id), TaskGroup(context(), &tasks_)});
  whole->search.hold_open(Search::time_limit);
  whole->tasks.spawn(locate(whole->search, id));
  whole->tasks.spawn(add_own_friend(whole->search, id, location_head_start));
  return {whole, &whole->search};
}

Task<> FriendNetwork::locate(Search& search, NodeId id) {
  const FriendStorage::OnAnswer add = [&search, id](const std::vector<StoredValue>& values) {
    for (const StoredValue& value : values) {
      if (const auto location = value.location()) search.add(candidate_at(*location, id));
    }
  };
  // When the tree changes, a location takes a moment to follow its keys.
  for (const Time limit = runtime().now() + handover_timeout;;) {
    co_await storage.get_all(Location::place_of(id, self().network), add);
    co_await add_own_friend(search, id, 0s);
    if (!search.candidates().empty() || runtime().now() >= limit) break;
    co_await sleep(runtime(), 500ms);
  }
  search.hold_open(0s);
  search.changed().notify();
}

Task<> FriendNetwork::add_own_friend(Search& search, NodeId id, Duration delay) {
  co_await sleep(runtime(), delay);
  for (const auto& [number, link] : links.links()) {
    if (link.id == id) search.add(candidate_at({link.key, link.instance}, id));
  }
}

Task<SignalReply> FriendNetwork::carry(PeerCandidate to, SignalMessage sealed) {
  wire::Query query = queries.make(wire::Query::SIGNAL);
  query.set_goal(to.locator);
  query.set_tag(signal_tag(to.via.id, to.instance, query.id()));
  query.set_label(sealed.channel);
  // A second box hides the sender's key from those on the way.
  const std::string inner = field_of(self().keys.public_key()) + sealed.body;
  query.set_payload(field_of(seal_to(to.key, bytes_of(inner)).value_or(Bytes{})));
  const Time start = runtime().now();
  const Queries::Outcome outcome = co_await queries.send(std::move(query));
  const FriendLink* first = links.find(outcome.via);
  if (first == nullptr || outcome.result.payloads_size() != 1)
    co_return SignalReply{.error = Error::peer_not_found};
  co_return SignalReply{.body = outcome.result.payloads(0),
                        .circuit = outcome.result.label(),
                        .route = first->route,
                        .rtt = runtime().now() - start};
}

Task<wire::Result> FriendNetwork::take_signal(wire::Query query, FriendId from) {
  struct Pending {
    AsyncEvent answered;
    wire::Result result;
  };
  const std::shared_ptr<Pending> pending(new Pending{AsyncEvent(runtime()), {}});
  pending->result.set_status(wire::Result::ABSENT);
  const std::optional<Bytes> inner = self().keys.open_sealed(bytes_of(query.payload()));
  const FriendLink* last = links.find(from);
  if (!inner || last == nullptr) co_return pending->result;

  ByteReader reader(*inner);
  IncomingSignal arrival{.key = reader.array<PublicKey>(),
                         .carrier = {last->key, last->id, last->instance, last->route},
                         .circuit = query.label()};
  arrival.send_back = [weak = std::weak_ptr(pending)](SealedAnswer answer) {
    const auto waiting = weak.lock();
    if (!waiting || waiting->result.status() == wire::Result::DONE) return;
    waiting->result.set_status(wire::Result::DONE);
    waiting->result.add_payloads(std::move(answer.sealed));
    waiting->result.set_label(answer.channel);
    waiting->answered.notify();
  };
  std::string signal = field_of(reader.rest());
  if (on_signal(arrival, signal) && pending->result.status() != wire::Result::DONE)
    co_await pending->answered.wait(runtime().now() + router->rules.time_limit);
  co_return pending->result;
}

}  // namespace warren::detail
