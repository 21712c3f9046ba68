#include "dht/src/lookup/lookup.hpp"

#include <algorithm>

#include <warren/dht.pb.h>

#include "dht/src/routing/locator.hpp"

namespace warren::detail {
namespace {

// Kademlia's alpha, and what replaces it once only the neighbourhood is left to ask.
constexpr std::size_t narrow_parallelism = 3;
constexpr std::size_t wide_parallelism = 10;
// Most answers have come by then, and another way can still be found before the call fails.
constexpr Duration least_silence = 250ms;
constexpr Duration most_silence = 500ms;

}  // namespace

Lookup::Lookup(Overlay& overlay, const NodeId& target, std::size_t width,
               const std::optional<NodeId>& sought, AsyncEvent* changed)
    : overlay_(overlay),
      target_(target),
      width_(width),
      sought_(sought),
      own_event_(overlay.runtime()),
      changed_(changed != nullptr ? *changed : own_event_) {
  for (const Contact& contact : overlay.closest(target, bucket_size)) seed(contact);
  if (candidates_.size() >= narrow_parallelism) return;
  // When nearly all have missed calls, the fault was likelier this node's.
  overlay.table().visit_closest(target, [this](const RoutingTable::Entry& entry) {
    seed(entry.contact);
    return candidates_.size() < bucket_size;
  });
}

Lookup::~Lookup() {
  for (const auto& candidate : candidates_) {
    if (candidate->call != 0) overlay_.rpc().forget(candidate->call);
  }
}

void Lookup::seed(const Contact& contact) {
  if (Candidate* candidate = add(contact, paths_++)) candidate->seeded = candidate->vouched = true;
}

void Lookup::start_only_from(const Contact& router, std::optional<double> spacing) {
  candidates_.clear();
  seed(router);
  given_spacing_ = spacing;
}

std::optional<Time> Lookup::pump() {
  if (ended_) return std::nullopt;
  const Time now = overlay_.runtime().now();
  std::size_t active = 0;
  for (const auto& candidate : candidates_) {
    follow_inquiry(*candidate, now);
    // A slow call stays open, but no longer holds up the others.
    if (candidate->state == State::asked && candidate->slow_at <= now)
      candidate->state = State::slow;
    if (candidate->state == State::asked) ++active;
  }
  weigh_answers();
  const bool wide = stalls_ >= narrow_parallelism || disjoint_queries_ > 0 || met_padding_;
  bool waiting = false;
  while (queries_ < max_queries) {
    Candidate* next = next_closest(waiting);
    if (next == nullptr || !next->urgent) {
      if (Candidate* unvouched = next_unvouched()) next = unvouched;
    }
    const bool room = active < (wide ? wide_parallelism : narrow_parallelism);
    if (next == nullptr && room && (active == 0 || disjoint_queries_ > 0) && in_doubt()) {
      next = next_on_disjoint_path();
    }
    if (next == nullptr || !(room || next->urgent)) break;
    ask(*next);
    ++active;
    if (met_padding_) weigh_answers();
  }
  if (active == 0 && (!waiting || queries_ >= max_queries)) {
    ended_ = true;
    if (const auto spacing = found_spacing()) {
      overlay_.density().observe(prefix_of(target_, overlay_.self().network.difficulty()),
                                 *spacing);
    }
    return std::nullopt;
  }
  Time again = never;
  for (const auto& candidate : candidates_) {
    if (candidate->state == State::asked) again = std::min(again, candidate->slow_at);
    again = std::min(again, candidate->inquire_at);
  }
  return again;
}

Task<> Lookup::run() {
  while (const std::optional<Time> again = pump()) co_await changed_.wait(*again);
}

std::vector<Contact> Lookup::result() const {
  std::vector<Contact> contacts;
  // If no path led to a denser answer, the neighbourhood is sparse by chance and nobody lied.
  const bool demote = std::ranges::any_of(candidates_, &Candidate::cleared);
  for (const bool doubted : {false, true}) {
    for (const auto& candidate : candidates_) {
      const bool suspect = candidate->state == State::suspect;
      if ((suspect || candidate->state == State::answered) &&
          ((suspect || candidate->padded) && demote) == doubted)
        contacts.push_back(candidate->contact);
    }
  }
  return contacts;
}

bool Lookup::can_relay(const NodeId& id) const {
  return std::ranges::any_of(candidates_,
                             [&](const auto& c) { return c->contact.id == id && c->can_relay; });
}

bool Lookup::awaits_sought() const {
  return std::ranges::any_of(candidates_, [this](const auto& candidate) {
    return candidate->contact.id == sought_ && candidate->state <= State::slow;
  });
}

bool Lookup::cut_off() const {
  std::size_t silent = 0;
  for (const auto& candidate : candidates_) {
    // The sought node's own silence is an answer.
    if (candidate->absent || candidate->contact.id == sought_) continue;
    if (candidate->heard) return false;
    if (candidate->state != State::fresh && ++silent == usual_close_homes) return true;
  }
  // A router with so few others around it is a home itself.
  return silent > 0 && !overlay_.rpc().router();
}

std::optional<Contact> Lookup::closest_unaware() const {
  for (const auto& candidate : candidates_) {
    if (candidate->state == State::answered && !candidate->aware) return candidate->contact;
  }
  return std::nullopt;
}

std::vector<NodeId> Lookup::denials(std::size_t count) const {
  std::vector<NodeId> ids;
  for (const auto& candidate : std::span(candidates_).first(std::min(count, candidates_.size()))) {
    if (candidate->state >= State::answered && !candidate->aware)
      ids.push_back(candidate->contact.id);
  }
  return ids;
}

Lookup::Candidate* Lookup::add(const Contact& contact, std::size_t path) {
  const Distance away = distance(target_, contact.id);
  auto at = std::ranges::lower_bound(candidates_, away, {}, &Candidate::away);
  std::optional<Route> route = overlay_.route_to(contact);
  for (const Endpoint& endpoint : {contact.v4, contact.v6}) {
    // The call fails at once, and then a detour is sought.
    if (!route && overlay_.rpc().mux().may_detour(endpoint)) route = Route{endpoint};
  }
  if (!route) return nullptr;
  // One ID may stand once for each address, so that a wrong one given first does not hide the right
  // one.
  for (; at != candidates_.end() && (*at)->away == away; ++at) {
    const State state = (*at)->state;
    if ((*at)->route.remote == route->remote || state == State::answered ||
        state == State::suspect) {
      return at->get();
    }
  }
  if (contact.id == overlay_.self().id &&
      std::ranges::count(overlay_.addresses(), route->remote) > 0) {
    return nullptr;
  }
  if (candidates_.size() >= max_candidates) {
    const auto farthest = std::find_if(candidates_.rbegin(), std::make_reverse_iterator(at),
                                       [](const auto& c) { return c->state == State::fresh; });
    if (farthest.base() == at) return nullptr;
    const auto position = at - candidates_.begin();
    for (Candidate* responder : responders_) std::erase(responder->named, farthest->get());
    candidates_.erase(std::next(farthest).base());
    at = candidates_.begin() + position;
  }
  auto candidate = std::make_unique<Candidate>(Candidate{contact, *route, away, path});
  candidate->urgent = contact.id == sought_;
  overlay_.note_named(candidates_.size() + 1);
  return candidates_.insert(at, std::move(candidate))->get();
}

/// `waiting` tells whether a slow call could still change the result.
Lookup::Candidate* Lookup::next_closest(bool& waiting) {
  waiting = false;
  Candidate* best = nullptr;
  std::size_t alive = 0;
  std::size_t trusted = 0;
  for (std::size_t position = 0; position < candidates_.size(); ++position) {
    const auto& candidate = candidates_[position];
    const State state = candidate->state;
    if (state == State::fresh && candidate->urgent) return candidate.get();
    if (state == State::slow && (candidate->urgent || (trusted < width_ && awaits(*candidate))))
      waiting = true;
    if (state == State::slow || state == State::failed || trusted >= width_) continue;
    if (!candidate->vouched && state != State::answered) continue;
    const bool doubted = in_crowd(position) || state == State::suspect || candidate->padded ||
                         (candidate->tainted && state != State::answered);
    const bool wanted = !doubted || alive < always_asked;
    if (wanted && state == State::fresh && best == nullptr) best = candidate.get();
    ++alive;
    if (!doubted) ++trusted;
  }
  return best;
}

bool Lookup::awaits(const Candidate& slow) const {
  // Where this node needs detours, silence is no sign of padding until those have been tried.
  const RouteFinder& routes = overlay_.routes();
  return slow.vouched || routes.is_hemmed_in() || !routes.is_open(slow.route.remote);
}

void Lookup::ask(Candidate& candidate) {
  ++queries_;
  candidate.state = State::asked;
  candidate.asked_unvouched = !candidate.vouched && !candidate.urgent;
  const Time now = overlay_.runtime().now();
  const Duration wait = overlay_.usual_wait();
  candidate.slow_at = now + wait;
  // Another lookup may have found a way since it was named.
  candidate.route = overlay_.route_to(candidate.contact).value_or(candidate.route);
  send(candidate);
  const RouteFinder& routes = overlay_.routes();
  if (candidate.route.is_detour()) {
    candidate.inquire_at = now + std::max(wait * 2, least_silence);
  } else if (!routes.is_open(candidate.route.remote)) {
    candidate.inquire_at = now;
  } else {
    candidate.inquire_at =
        now + (routes.is_hemmed_in() ? wait : std::clamp(wait * 2, least_silence, most_silence));
  }
}

bool Lookup::insists_on(const Candidate& candidate) const {
  const RouteFinder& routes = overlay_.routes();
  const bool hardly_answered = answers_ < narrow_parallelism && queries_ > 2 * narrow_parallelism;
  return sought_ || hardly_answered || routes.is_hemmed_in() ||
         !routes.is_open(candidate.route.remote);
}

void Lookup::follow_inquiry(Candidate& candidate, Time now) {
  if (candidate.inquire_at <= now) {
    candidate.inquire_at = never;
    candidate.inquiry = overlay_.routes().inquire(candidate.contact, candidate.route,
                                                  overlay_.usual_wait(), insists_on(candidate));
    if (candidate.inquiry) candidate.inquiry->waiters.push_back(wake_);
  }
  if (!candidate.inquiry) return;
  const RouteFinder::Inquiry& inquiry = *candidate.inquiry;
  candidate.absent = inquiry.absent && !inquiry.alive && !inquiry.route;
  if (candidate.call == 0) {
    const bool awaited =
        !inquiry.done && (inquiry.alive || (insists_on(candidate) && !inquiry.absent));
    candidate.state = awaited ? State::slow : State::failed;
  }
  if (!inquiry.done) return;
  if (inquiry.route && candidate.contact.has(inquiry.route->remote)) {
    overlay_.rpc().forget(candidate.call);
    candidate.route = *inquiry.route;
    candidate.state = State::slow;
    send(candidate);
  }
  candidate.inquiry = nullptr;
}

void Lookup::send(Candidate& candidate) {
  Call call = make_find(overlay_, candidate.contact.key, candidate.route, target_, sought_);
  // Where few others could answer in its place, a lost packet must not decide.
  call.attempts = candidate.urgent || candidates_.size() < bucket_size ? 3 : 2;
  candidate.call = overlay_.rpc().start(std::move(call), [this, &candidate](const Reply& reply) {
    candidate.call = 0;
    on_reply(candidate, reply);
    changed_.notify();
  });
}

void Lookup::on_reply(Candidate& candidate, const Reply& reply) {
  if (candidate.route.is_detour() || overlay_.rpc().mux().can_reach(candidate.route.remote))
    overlay_.note(candidate.contact, candidate.route, reply);
  if (reply.observed) {
    ++answers_;
    candidate.heard = true;
    candidate.inquire_at = never;
    candidate.inquiry = nullptr;
  } else if (candidate.inquire_at != never) {
    candidate.inquire_at = overlay_.runtime().now();
  }
  const Self& self = overlay_.self();
  const Address& party = candidate.route.remote.address;
  const NodeId id = candidate.contact.id;
  wire::Found found;
  const auto contacts = reply.read(found) ? contacts_in(found, party, self.network) : std::nullopt;
  const bool twice = std::ranges::any_of(candidates_, [&](const auto& other) {
    return other->away == candidate.away &&
           (other->state == State::answered || other->state == State::suspect);
  });
  candidate.state = State::failed;
  if (!contacts || (id == self.id && reply.instance == self.instance)) return;

  candidate.can_relay = !found.no_relay();
  if (sought_) take_report(candidate, reply, found);
  overlay_.clock().observe(prefix_of(id, self.network.difficulty()), found.clock(),
                           overlay_.runtime().now());
  for (const std::string& field : found.addresses()) {
    const Endpoint claimed = Endpoint::decode(field);
    if (claimed.address.is_v4() == party.is_v4() || !shareable(claimed, party)) continue;
    candidate.contact.slot_for(claimed) = claimed;
    overlay_.note_claim(id, claimed);
  }
  const Distance closest_before = candidates_.front()->away;
  responders_.push_back(&candidate);
  candidate.named.reserve(contacts->size());
  for (const Contact& contact : *contacts) {
    if (Candidate* named = add(contact, candidate.path)) candidate.named.push_back(named);
  }
  stalls_ = candidates_.front()->away < closest_before ? 0 : stalls_ + 1;
  if (!reply.router || twice) return;
  candidate.state = State::answered;
  // Its other addresses are false or out of date.
  for (const auto& other : candidates_) {
    if (other->away != candidate.away || other->state != State::fresh) continue;
    other->state = State::failed;
    other->absent = true;
    other->aware = candidate.aware;
  }
  if (overlay_.defended) judge(candidate, *contacts);
}

void Lookup::take_report(Candidate& responder, const Reply& reply, const wire::Found& found) {
  const NetworkKey& network = overlay_.self().network;
  const bool itself = responder.contact.id == sought_;
  const auto key = itself ? responder.contact.key : array_of<PublicKey>(found.locator().key());
  if (!key || network.admit(*key) != sought_) return;
  responder.aware = true;
  if (found.instances().empty()) {
    const auto locator = Locator::check(found.locator(), network);
    const Address& party = responder.route.remote.address;
    if (Candidate* home =
            locator ? add(locator->home.shared_with(party), responder.path) : nullptr) {
      home->urgent = home->seeded = true;
    }
  }
  const int count =
      std::min(found.instances_size(), static_cast<int>(HomeIndex::max_instances) + 1);
  for (int i = 0; i < count; ++i) {
    const Instance instance = found.instances(i);
    const bool direct = itself && instance == reply.instance;
    // Its homes lead to it as well, and a strategy that wants no relay can tell those apart.
    if (direct && responder.route.is_detour()) continue;
    peer_candidates_.push_back({*key, instance, responder.contact, responder.route, direct,
                                direct ? std::string() : found.locator().SerializeAsString()});
  }
}

}  // namespace warren::detail
