#include "lib/services/pubsub/fetcher.hpp"

#include <algorithm>

namespace warren::detail::gossip {
namespace {

// How long a push may come after an announcement, and an answer after two round trips.
constexpr Duration base_patience = 250ms;
// A neighbour can make its round trip look as long as it likes.
constexpr Duration longest_round_trip = 1s;
// A neighbour that keeps sending other messages is busy, and gets up to this much longer.
constexpr Duration busy_parent_time = 2s;
constexpr Duration busy_answer_time = 5s;
constexpr Duration suspect_time = 60s;
constexpr std::size_t withholding_timeouts = 3;
constexpr Duration withholding_time = 5s;

/// At half a megabit a second.
Duration transfer_time(std::size_t size) {
  return Duration(1s) * static_cast<std::int64_t>(size) / (64 << 10);
}

}  // namespace

Fetcher::Offer* Fetcher::Missing::offer_of(Slot slot) {
  const auto found = std::ranges::find(offers, slot, &Offer::slot);
  return found == offers.end() ? nullptr : &*found;
}

void Fetcher::on_announced(Slot slot, const MessageId& id, std::size_t size,
                           std::optional<Slot> parent, Time now) {
  if (neighbours_[slot].offers >= max_offers) return;
  const auto [entry, added] = missing_.try_emplace(id);
  Missing& missing = entry->second;
  if (missing.offer_of(slot) != nullptr) return;
  ++neighbours_[slot].offers;
  missing.offers.push_back({slot, size, false});

  if (added && parent && parent != slot && trust(*parent, now) != Trust::suspect) {
    missing.awaited = parent;
    missing.patience = base_patience + transfer_time(size);
    missing.limit = now + missing.patience + busy_parent_time;
    set_deadline(id, missing, now + missing.patience);
  } else if (added) {
    ask_next(id, missing, now);
  } else if (missing.awaited == slot ||
             (missing.awaited && trust(slot, now) > trust(*missing.awaited, now))) {
    ask(id, missing, missing.offers.back(), now);
  }
}

Fetcher::Arrival Fetcher::arrival(Slot slot, const MessageId& id, std::size_t size) const {
  Arrival arrival;
  arrival.holders.set(slot);
  const auto found = missing_.find(id);
  if (found == missing_.end()) return arrival;
  for (const Offer& offer : found->second.offers) {
    arrival.holders.set(offer.slot);
    if (offer.slot == slot) arrival.requested = offer.asked && size <= offer.size;
  }
  return arrival;
}

void Fetcher::on_answer(Slot slot, bool fresh, Time now) {
  neighbours_[slot].timeouts = 0;
  if (fresh) neighbours_[slot].last_fresh = now;
}

void Fetcher::finish(const MessageId& id) {
  const auto found = missing_.find(id);
  if (found == missing_.end()) return;
  for (const Offer& offer : found->second.offers) --neighbours_[offer.slot].offers;
  deadlines_.erase({found->second.deadline, id});
  missing_.erase(found);
}

void Fetcher::expire(Time now) {
  while (deadline() <= now) {
    const MessageId id = deadlines_.begin()->second;
    Missing& missing = missing_.at(id);
    if (missing.awaited) {
      Neighbour& late = neighbours_[*missing.awaited];
      const Time extended = std::min(missing.limit, late.last_fresh + missing.patience);
      if (extended > now) {
        set_deadline(id, missing, extended);
        continue;
      }
      if (missing.requested) {
        suspects_.use(late.id) = now + suspect_time;
        if (late.timeouts++ == 0) late.first_timeout = now;
      }
    }
    ask_next(id, missing, now);
  }
}

void Fetcher::set_round_trip(Slot slot, Duration round_trip) {
  neighbours_[slot].round_trip = std::min(round_trip, longest_round_trip);
}

bool Fetcher::withholds(Slot slot, Time now) const {
  const Neighbour& neighbour = neighbours_[slot];
  return neighbour.timeouts >= withholding_timeouts &&
         now >= neighbour.first_timeout + withholding_time;
}

void Fetcher::forget(Slot slot, Time now) {
  neighbours_[slot] = {};
  for (auto& [id, missing] : missing_) {
    std::erase_if(missing.offers, [slot](const Offer& offer) { return offer.slot == slot; });
    if (missing.awaited != slot && !missing.offers.empty()) continue;
    missing.awaited.reset();
    set_deadline(id, missing, now);
  }
}

Fetcher::Trust Fetcher::trust(Slot slot, Time now) const {
  const Time* until = suspects_.find(neighbours_[slot].id);
  if (until != nullptr && now < *until) return Trust::suspect;
  return neighbours_[slot].last_fresh == Time::min() ? Trust::untried : Trust::proven;
}

bool Fetcher::ask(const MessageId& id, Missing& missing, Offer& offer, Time now) {
  if (!ask_(offer.slot, id, offer.size, now)) return false;
  offer.asked = true;
  missing.awaited = offer.slot;
  missing.requested = true;
  missing.patience =
      base_patience + 2 * neighbours_[offer.slot].round_trip + transfer_time(offer.size);
  missing.limit = now + missing.patience + busy_answer_time;
  set_deadline(id, missing, now + missing.patience);
  return true;
}

void Fetcher::ask_next(const MessageId& id, Missing& missing, Time now) {
  for (const Trust level : {Trust::proven, Trust::untried, Trust::suspect}) {
    for (Offer& offer : missing.offers) {
      if (!offer.asked && trust(offer.slot, now) == level && ask(id, missing, offer, now)) return;
    }
  }
  finish(id);
}

void Fetcher::set_deadline(const MessageId& id, Missing& missing, Time deadline) {
  deadlines_.erase({missing.deadline, id});
  missing.deadline = deadline;
  deadlines_.emplace(deadline, id);
}

}  // namespace warren::detail::gossip
