#include "lib/services/pubsub/broadcast.hpp"

#include <warren/pubsub.pb.h>

namespace warren::detail::gossip {
namespace {

// A neighbour for which more than this waits gets an announcement, and may ask a faster one.
constexpr std::size_t max_push_backlog = 256 << 10;
constexpr std::size_t max_own_backlog = OwnRation::burst;

}  // namespace

Broadcast::Broadcast(Topic topic, std::function<void(Slot)> on_output)
    : topic_(std::move(topic)),
      on_output_(std::move(on_output)),
      fetcher_(std::bind_front(&Broadcast::request, this)) {}

void Broadcast::add_neighbour(Slot slot, const NodeId& id, Time subscribed) {
  neighbours_[slot].id = id;
  fetcher_.add(slot, id);
  for (const MessageCache::Entry& entry : cache_.entries()) {
    if (entry.arrived >= subscribed) outbox(slot).announce(entry.message);
  }
}

void Broadcast::remove_neighbour(Slot slot, Time now) {
  neighbours_.erase(slot);
  cache_.forget(slot);
  trees_.forget(slot);
  fetcher_.forget(slot, now);
}

void Broadcast::publish(SignedMessage message, Time now) {
  filter_.accept(message.id, message.time, message.time);
  // No neighbour can have it yet, so all are pushed to.
  forward(cache_.add(std::move(message), now), {}, Slots().set(), max_own_backlog);
}

Broadcast::Received Broadcast::receive(Slot slot, const wire::GossipFrame& frame, Time now,
                                       std::chrono::seconds clock) {
  Received received;
  if (!receive_lists(slot, frame, now)) return {.invalid = true};
  if (frame.has_message()) {
    std::optional<SignedMessage> message = SignedMessage::parse(frame.message(), topic_);
    if (!message) return {.invalid = true};
    received = receive_message(slot, std::move(*message), now, clock);
  }
  received.resume = rations_.charge_frame(slot, frame.ByteSizeLong(), now);
  return received;
}

bool Broadcast::next_frame(Slot slot, wire::GossipFrame& frame) {
  return neighbours_.at(slot).outbox.next(frame, cache_);
}

void Broadcast::expire(Time now) {
  cache_.expire(now);
  fetcher_.expire(now);
}

bool Broadcast::receive_lists(Slot slot, const wire::GossipFrame& frame, Time now) {
  if (std::max({frame.have_size(), frame.want_size(), frame.graft_size(), frame.prune_size()}) >
      Outbox::max_listed) {
    return false;
  }
  for (const bool child : {true, false}) {
    for (const std::string& field : child ? frame.graft() : frame.prune()) {
      const std::optional<Origin> origin = Origin::parse(field);
      if (!origin) return false;
      if (filter_.knows(*origin)) trees_.set_child(*origin, slot, child);
    }
  }
  for (const wire::GossipId& want : frame.want()) {
    const std::optional<MessageId> id = MessageId::parse(want);
    if (!id) return false;
    if (MessageCache::Entry* entry = cache_.find(*id)) send(slot, *entry);
  }
  for (const wire::GossipId& have : frame.have()) {
    const std::optional<MessageId> id = MessageId::parse(have);
    if (!id) return false;
    if (!filter_.seen(*id))
      fetcher_.on_announced(slot, *id, have.size(), trees_.parent(id->origin), now);
  }
  return true;
}

Broadcast::Received Broadcast::receive_message(Slot slot, SignedMessage message, Time now,
                                               std::chrono::seconds clock) {
  ++counters_.copies;
  const MessageId id = message.id;
  const std::size_t size = message.data.size();
  const Fetcher::Arrival arrival = fetcher_.arrival(slot, id, size);
  const bool from_publisher = neighbours_.at(slot).id == id.origin.publisher;
  const bool from_parent = trees_.parent(id.origin) == slot;
  fetcher_.on_answer(slot, false, now);
  if (!arrival.requested && !from_parent && !from_publisher)
    outbox(slot).set_pushed(id.origin, false);

  if (filter_.seen(id) || !(arrival.requested || charge(slot, id.origin, size, now))) return {};
  if (!message.authentic(topic_)) return {.invalid = true};
  fetcher_.finish(id);
  if (!rations_.publisher_allows(id.origin.publisher, size, now)) {
    ++counters_.rationed;
    return {};
  }
  if (!filter_.accept(id, message.time, clock)) return {};
  rations_.charge_publisher(id.origin.publisher, size, now);
  fetcher_.on_answer(slot, true, now);

  if (arrival.requested || (from_publisher && !from_parent)) {
    const Trees::Change change = trees_.adopt(id.origin, slot, now);
    if (change.graft) outbox(*change.graft).set_pushed(id.origin, true);
    if (change.prune) outbox(*change.prune).set_pushed(id.origin, false);
  }
  MessageCache::Entry& entry = cache_.add(std::move(message), now);
  forward(entry, arrival.holders, trees_.children(id.origin), max_push_backlog);
  return {.fresh = &entry.message};
}

void Broadcast::forward(MessageCache::Entry& entry, Slots holders, Slots pushed,
                        std::size_t max_backlog) {
  for (const auto& [slot, neighbour] : neighbours_) {
    if (holders[slot]) continue;
    if (pushed[slot] && neighbour.outbox.backlog() <= max_backlog) {
      send(slot, entry);
    } else {
      outbox(slot).announce(entry.message);
    }
  }
}

void Broadcast::send(Slot slot, MessageCache::Entry& entry) {
  if (entry.sent[slot]) return;
  entry.sent.set(slot);
  outbox(slot).send(entry.message);
}

bool Broadcast::request(Slot slot, const MessageId& id, std::size_t size, Time now) {
  if (!charge(slot, id.origin, size, now)) return false;
  outbox(slot).request(id);
  return true;
}

bool Broadcast::charge(Slot slot, const Origin& origin, std::size_t size, Time now) {
  const bool room =
      rations_.charge_neighbour(slot, origin.publisher, !filter_.knows(origin), size, now);
  if (!room) ++counters_.rationed;
  return room;
}

Outbox& Broadcast::outbox(Slot slot) {
  on_output_(slot);
  return neighbours_.at(slot).outbox;
}

}  // namespace warren::detail::gossip
