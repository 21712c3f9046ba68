// A link's paths: which there are, when each is pinged, and which one carries the packets.
#include "transport/src/path/link.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

// While data flows, a dead path must show within about a second.
constexpr Duration busy_ping_interval = 400ms;
constexpr Duration busy_linger = 1500ms;
// Under half of the shortest common NAT timeout, and of a relay's.
constexpr Duration idle_ping_interval = 12s;
constexpr Duration repeat_ping_interval = 150ms;
constexpr Duration dead_ping_interval = 1s;
// How long a path that neither end uses is kept, for packets still on it and second thoughts.
constexpr Duration unwanted_path_life = 3s;
// Sparing a relay, or staying on the LAN, is worth half as much delay again and this.
constexpr Duration rank_allowance = 20ms;
// A first packet may wait for ARP, or for a radio to wake.
constexpr std::size_t pongs_to_call_slow = 4;

}  // namespace

Link::Health Link::PathState::health(Time now) const {
  if (!usable) return Health::untested;
  if (now < stalled_until) return Health::dead;
  const Duration silence = unanswered_since == never ? Duration{} : now - unanswered_since;
  if (silence > 700ms + rtt * 5 / 2) return Health::dead;
  return silence > 400ms + rtt * 2 ? Health::doubtful : Health::good;
}

int Link::PathState::rank() const {
  const bool nearby = !relayed && route.remote.address.scope() != Scope::global;
  return (relayed ? 4 : 0) + (route.is_tcp() ? 2 : 0) + (nearby ? 0 : 1);
}

Link::Link(PacketMux& mux, bool initiator, Duration outage_timeout)
    : mux_(mux),
      runtime_(mux.runtime()),
      initiator_(initiator),
      usual_outage_timeout_(outage_timeout),
      shortest_outage_timeout_(outage_timeout),
      outage_timeout_(outage_timeout),
      channel_(mux.open_channel(*this)),
      last_heard_(runtime_.now()),
      timer_(runtime_.timers(), [this] { tick(); }),
      changed_(runtime_) {}

Link::~Link() { mux_.close_channel(channel_); }

void Link::bind(const Key& secret, Channel remote_channel) {
  send_key_ = derive("warren probe", {secret, encode(initiator_)});
  receive_key_ = derive("warren probe", {secret, encode(!initiator_)});
  remote_channel_ = remote_channel;
  last_heard_ = runtime_.now();
  timer_.set(last_heard_ + outage_timeout_);
}

void Link::set_outage_timeouts(Duration shortest, Duration longest) {
  shortest_outage_timeout_ = shortest;
  outage_timeout_ = longest;
  timer_.set_if_earlier(runtime_.now());
}

void Link::add_path(const Route& route, Channel circuit, Duration rtt,
                    std::shared_ptr<void> lease) {
  const Channel out = circuit != 0 ? circuit : remote_channel_;
  PathState* state = find(route);
  if (state == nullptr || state->out != out) {
    erase(state);
    state = insert(route);
    if (state == nullptr) return;
    state->out = out;
    state->relayed = out != remote_channel_ || route.is_detour();
    state->rtt = rtt;
  }
  if (lease) state->lease = std::move(lease);
  const Time now = runtime_.now();
  state->usable = true;
  state->last_wanted = state->last_proof = now;
  state->unanswered_since = never;
  state->answered = false;
  choose(now);
  // The responder's ping could overtake the answer that lets the initiator read it.
  if (initiator_ && state->unanswered_since == never) ping(*state, now);
  timer_.set_if_earlier(now + repeat_ping_interval);
}

void Link::remove_path(const Route& route) {
  erase(find(route));
  choose(runtime_.now());
}

void Link::check() {
  if (active_ == nullptr) return;
  ping(*active_, runtime_.now());
  timer_.set_if_earlier(runtime_.now() + repeat_ping_interval);
}

void Link::close() {
  active_ = nullptr;
  paths_.clear();
  timer_.cancel();
}

bool Link::has_circuit(Channel circuit) const {
  return std::ranges::count(paths_, circuit, &PathState::out) > 0;
}

bool Link::works(const Route& route) const {
  const PathState* state = find(route);
  return state != nullptr && state->answered && state->health(runtime_.now()) < Health::dead;
}

bool Link::alive() const {
  return active_ != nullptr && active_->health(runtime_.now()) < Health::dead;
}

bool Link::has_direct(bool tcp_counts) const {
  return std::ranges::any_of(paths_, [&](const auto& state) {
    return !state->relayed && (tcp_counts || !state->route.is_tcp()) && works(state->route) &&
           (state.get() == active_ || !too_slow(*state, runtime_.now()));
  });
}

Path Link::path() const {
  if (active_ == nullptr) return {};
  return {active_->relayed ? Path::Kind::relayed : Path::Kind::direct, active_->rtt,
          active_->route.remote.to_string(), active_->route.is_tcp()};
}

Duration Link::rtt() const { return active_ != nullptr ? active_->rtt : Duration{}; }

std::size_t Link::payload_size() const {
  return (active_ != nullptr ? active_->size.get() : safe_datagram_size) - channel_header_size;
}

void Link::send(ByteSpan packets, std::size_t segment) {
  if (active_ == nullptr) return;
  PathState& state = *active_;
  const PacketBatch batch{.bytes = packets, .segment = segment};
  if (std::min(segment, packets.size()) <= state.size.get()) {
    batch.for_each([&](ByteSpan packet) {
      // QUIC's long headers have fixed bytes throughout, so they need the whole mask.
      const bool long_header = (packet[channel_header_size] & 0x80) != 0;
      write_channel_header(packet, long_header ? Kind::handshake : Kind::data, state.out);
    });
    mux_.send_batch(state.route, packets, segment);
  } else {
    batch.for_each([&](ByteSpan packet) {
      fragmenter_.split(packet.subspan(channel_header_size), state.size.get(), runtime_.random(),
                        [&](ByteSpan piece) {
                          write_channel_header(piece, Kind::fragment, state.out);
                          mux_.send(state.route, piece);
                        });
    });
  }
  state.size.sent(packets.size());
  const Time now = runtime_.now();
  // A pause does not count toward the first ping: a short exchange then needs just one.
  if (busy_until_ < now && state.unanswered_since == never) state.last_ping = now;
  busy_until_ = now + busy_linger;
  timer_.set_if_earlier(next_ping(state, now));
}

void Link::on_packet(Channel /*channel*/, const Route& from, ByteSpan packet) {
  if (!bound() || user_ == nullptr) return;
  const Kind kind = kind_of(packet);
  if (kind == Kind::data || kind == Kind::handshake) {
    has_payloads_ = true;
    user_->on_payload(packet.subspan(channel_header_size));
  } else if (kind == Kind::probe) {
    on_probe(from, packet);
  } else if (kind == Kind::fragment) {
    has_payloads_ = true;
    if (const auto payload = fragmenter_.join(packet)) user_->on_payload(*payload);
  }
}

void Link::on_batch_end() {
  // An idle session is not woken for the link's own probes.
  if (std::exchange(has_payloads_, false) && user_ != nullptr) user_->on_batch_end();
}

Link::PathState* Link::find(const Route& route) const {
  const auto found = std::ranges::find(paths_, route, &PathState::route);
  return found == paths_.end() ? nullptr : found->get();
}

Link::PathState* Link::insert(const Route& route) {
  if (paths_.size() == max_paths) {
    const auto least_useful = std::ranges::min_element(paths_, {}, [this](const auto& state) {
      return std::tuple(state.get() == active_, state->usable, state->last_wanted);
    });
    erase(least_useful->get());
  }
  PathState& state = *paths_.emplace_back(std::make_unique<PathState>());
  state.route = route;
  state.out = remote_channel_;
  state.relayed = route.is_detour();
  state.lease = mux_.hold(route.socket);
  state.challenge = runtime_.random().next();
  state.last_ping = state.last_wanted = runtime_.now();
  state.stalled_until = stalled_until(route);
  return &state;
}

void Link::erase(const PathState* state) {
  if (state == active_) active_ = nullptr;
  std::erase_if(paths_, [state](const auto& held) { return held.get() == state; });
}

bool Link::too_slow(const PathState& state, Time now) const {
  return state.answered && std::ranges::any_of(paths_, [&](const auto& other) {
           // The path in use gets more, so that one near the limit does not come and go.
           const Duration limit = other->rtt * (&state == active_ ? 4 : 3) / 2 + rank_allowance;
           return other->rank() > state.rank() && other->answered &&
                  other->health(now) == Health::good && state.least_rtt > limit;
         });
}

void Link::choose(Time now) {
  const bool in_doubt =
      initiator_ && active_ != nullptr && active_->health(now) == Health::doubtful;
  if (in_doubt) ping_spares(now);
  const auto merit = [&](const PathState& state) {
    // A third off the active path's round trip keeps equals from taking turns.
    const Duration rtt = &state == active_ ? state.base_rtt() * 2 / 3 - 1ms : state.base_rtt();
    Health health = state.health(now);
    // Its like most often share its queue, and seem well only because nobody has asked them.
    if (in_doubt && state.rank() == active_->rank() &&
        state.last_proof <= active_->unanswered_since)
      health = std::max(health, Health::doubtful);
    // The initiator's word is fresh proof, so the responder does not weigh its own doubts against
    // it.
    const bool follows = state.chosen && health < Health::dead;
    return std::tuple(!follows, health, too_slow(state, now), state.rank(), rtt);
  };
  PathState* best = nullptr;
  for (const auto& state : paths_) {
    if (state->usable && (best == nullptr || merit(*state) < merit(*best))) best = state.get();
  }
  const bool moved = best != active_;
  if (moved && active_ != nullptr) {
    active_->last_wanted = now;
    // What silenced it may have silenced the spares, and trying them in turn would take seconds.
    if (active_->health(now) != Health::good) ping_spares(now);
  }
  active_ = best;
  if (moved && best != nullptr) {
    runtime_.monitor.say(LogLevel::debug,
                         best->relayed ? "a path is relayed by " : "a path is direct to ",
                         best->route.remote);
  }
  if (moved && best != nullptr && initiator_) {
    busy_until_ = now + busy_linger;
    ping(*best, now);
  }
  const bool is_alive = alive();
  if (std::exchange(was_alive_, is_alive) != is_alive || moved) {
    untold_ = std::max(untold_, moved ? Change::moved : Change::revived);
    changed_.notify();
  }
  // Only on fresh proof: each try that the session makes in vain doubles its next wait.
  if (untold_ == Change::none || !is_alive || active_->last_proof != now) return;
  const Change change = std::exchange(untold_, Change::none);
  if (user_ != nullptr) user_->on_path_restored(change == Change::moved);
}

void Link::ping_spares(Time now) {
  for (const auto& state : paths_) {
    if (state->usable && state->unanswered_since == never) ping(*state, now);
  }
}

Time Link::next_ping(const PathState& state, Time now) const {
  if (!state.usable) return never;
  if (state.health(now) == Health::dead) return state.last_ping + dead_ping_interval;
  if (state.unanswered_since != never) {
    // The first repeat waits out the round trip.
    const bool first = state.last_ping == state.unanswered_since;
    return state.last_ping + repeat_ping_interval + (first ? state.rtt : Duration{});
  }
  if (&state != active_) {
    const bool ask_again = initiator_ && state.pongs < pongs_to_call_slow && too_slow(state, now);
    return ask_again ? state.last_ping + repeat_ping_interval : never;
  }
  if (state.size.wants_first_look()) return now;
  if (state.size.in_doubt()) return state.last_ping + repeat_ping_interval + state.rtt;
  if (state.last_ping < busy_until_ - busy_linger + busy_ping_interval)
    return state.last_ping + busy_ping_interval;
  // A session that gets no answer sends ever less, and only a pong shows that the relay is at
  // fault.
  if (const Time stall = state.relayed && user_ != nullptr ? user_->stall_time() : never;
      stall != never)
    return std::max(stall, state.last_ping + busy_ping_interval);
  // While idle, the initiator's pings and their pongs serve both ends. The responder's are for when
  // those stop.
  const Duration interval = std::min(idle_ping_interval, shortest_outage_timeout_ * 2 / 5);
  return initiator_ ? state.last_ping + interval
                    : std::max(state.last_ping, state.last_wanted) + interval * 5 / 4;
}

void Link::tick() {
  const Time now = runtime_.now();
  if (now - last_heard_ >= outage_timeout_) {
    if (user_ != nullptr) user_->on_link_lost();
    return;
  }
  choose(now);
  // The responder drops nothing until it knows which path the initiator keeps.
  const bool settled = active_ != nullptr && (initiator_ || active_->chosen);
  std::erase_if(paths_, [&](const auto& state) {
    return state.get() != active_ && (settled || !state->usable) &&
           now - state->last_wanted >= unwanted_path_life;
  });
  for (const auto& state : paths_) {
    if (next_ping(*state, now) <= now) ping(*state, now);
  }
  schedule(now);
}

void Link::schedule(Time now) {
  Time next = last_heard_ + outage_timeout_;
  for (const auto& state : paths_) {
    next = std::min(next, next_ping(*state, now));
    const Time unwanted = state->last_wanted + unwanted_path_life;
    if (state.get() != active_) next = std::min(next, unwanted > now ? unwanted : now + 1s);
  }
  timer_.set(next);
}

}  // namespace warren::detail
