// A link's paths: which there are, when each is pinged, and which one carries the packets.
#include <algorithm>

#include <warren/transport/link.hpp>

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

}  // namespace

Link::Health Link::Track::health(Time now) const {
  if (!usable) return Health::untested;
  const Duration silence = unanswered_since == never ? Duration{} : now - unanswered_since;
  if (silence > 700ms + rtt * 5 / 2) return Health::dead;
  return silence > 400ms + rtt * 2 ? Health::doubtful : Health::good;
}

int Link::Track::rank() const {
  const bool nearby = !relayed && route.remote.address.scope() != Scope::global;
  return (relayed ? 4 : 0) + (route.is_tcp() ? 2 : 0) + (nearby ? 0 : 1);
}

Link::Link(Wire& wire, bool leader, Duration outage_timeout)
    : wire_(wire),
      runtime_(wire.runtime()),
      leader_(leader),
      outage_timeout_(outage_timeout),
      channel_(wire.open_channel(*this)),
      last_heard_(runtime_.now()),
      timer_(runtime_.timers(), [this] { tick(); }),
      changed_(runtime_) {}

Link::~Link() { wire_.close_channel(channel_); }

void Link::bind(const Key& secret, Channel remote_channel) {
  send_key_ = derive("warren probe", {secret, encode(leader_)});
  receive_key_ = derive("warren probe", {secret, encode(!leader_)});
  remote_channel_ = remote_channel;
  last_heard_ = runtime_.now();
  timer_.set(last_heard_ + outage_timeout_);
}

void Link::add_path(const Route& route, Channel circuit, Duration rtt,
                    std::shared_ptr<void> lease) {
  const Channel out = circuit != 0 ? circuit : remote_channel_;
  Track* track = find(route);
  if (track == nullptr || track->out != out) {
    erase(track);
    track = insert(route);
    if (track == nullptr) return;
    track->out = out;
    track->relayed = out != remote_channel_;
    track->rtt = rtt;
  }
  if (lease) track->lease = std::move(lease);
  const Time now = runtime_.now();
  track->usable = true;
  track->last_wanted = track->last_proof = now;
  track->unanswered_since = never;
  track->answered = false;
  choose(now);
  // The follower's ping could overtake the answer that lets the leader read it.
  if (leader_ && track->unanswered_since == never) ping(*track, now);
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
  tracks_.clear();
  timer_.cancel();
}

bool Link::has_circuit(Channel circuit) const {
  return std::ranges::count(tracks_, circuit, &Track::out) > 0;
}

bool Link::works(const Route& route) const {
  const Track* track = find(route);
  return track != nullptr && track->answered && track->health(runtime_.now()) < Health::dead;
}

bool Link::alive() const {
  return active_ != nullptr && active_->health(runtime_.now()) < Health::dead;
}

bool Link::has_direct(bool tcp_counts) const {
  return std::ranges::any_of(tracks_, [&](const auto& track) {
    return !track->relayed && (tcp_counts || !track->route.is_tcp()) && works(track->route);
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
  Track& track = *active_;
  const Train train{.bytes = packets, .segment = segment};
  if (std::min(segment, packets.size()) <= track.size.get()) {
    train.for_each([&](ByteSpan packet) {
      // QUIC's long headers have fixed bytes throughout, so they need the whole mask.
      const bool long_header = (packet[channel_header_size] & 0x80) != 0;
      write_channel_header(packet, long_header ? Kind::handshake : Kind::data, track.out);
    });
    wire_.send_train(track.route, packets, segment);
  } else {
    train.for_each([&](ByteSpan packet) {
      splitter_.split(packet.subspan(channel_header_size), track.size.get(), runtime_.random(),
                      [&](ByteSpan piece) {
                        write_channel_header(piece, Kind::fragment, track.out);
                        wire_.send(track.route, piece);
                      });
    });
  }
  track.size.sent(packets.size());
  const Time now = runtime_.now();
  // A pause does not count toward the first ping: a short exchange then needs just one.
  if (busy_until_ < now && track.unanswered_since == never) track.last_ping = now;
  busy_until_ = now + busy_linger;
  timer_.set_if_earlier(next_ping(track, now));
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
    if (const auto payload = splitter_.join(packet)) user_->on_payload(*payload);
  }
}

void Link::on_batch_end() {
  // An idle session is not woken for the link's own probes.
  if (std::exchange(has_payloads_, false) && user_ != nullptr) user_->on_batch_end();
}

Link::Track* Link::find(const Route& route) const {
  const auto found = std::ranges::find(tracks_, route, &Track::route);
  return found == tracks_.end() ? nullptr : found->get();
}

Link::Track* Link::insert(const Route& route) {
  if (tracks_.size() == max_paths) {
    const auto least_useful = std::ranges::min_element(tracks_, {}, [this](const auto& track) {
      return std::tuple(track.get() == active_, track->usable, track->last_wanted);
    });
    erase(least_useful->get());
  }
  Track& track = *tracks_.emplace_back(std::make_unique<Track>());
  track.route = route;
  track.out = remote_channel_;
  track.lease = wire_.hold(route.socket);
  track.challenge = runtime_.random().next();
  track.last_ping = track.last_wanted = runtime_.now();
  return &track;
}

void Link::erase(const Track* track) {
  if (track == active_) active_ = nullptr;
  std::erase_if(tracks_, [track](const auto& held) { return held.get() == track; });
}

void Link::choose(Time now) {
  const auto merit = [&](const Track& track) {
    // A third off the active path's round trip keeps equals from taking turns.
    const Duration rtt = &track == active_ ? track.rtt * 2 / 3 - 1ms : track.rtt;
    const Health health = track.health(now);
    // The leader's word is fresh proof, so the follower does not weigh its own doubts against it.
    const bool follows = track.chosen && health < Health::dead;
    return std::tuple(!follows, health, track.rank(), rtt);
  };
  Track* best = nullptr;
  for (const auto& track : tracks_) {
    if (track->usable && (best == nullptr || merit(*track) < merit(*best))) best = track.get();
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
  if (moved && best != nullptr && leader_) {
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
  for (const auto& track : tracks_) {
    if (track->usable && track->unanswered_since == never) ping(*track, now);
  }
}

Time Link::next_ping(const Track& track, Time now) const {
  if (!track.usable) return never;
  if (track.health(now) == Health::dead) return track.last_ping + dead_ping_interval;
  if (track.unanswered_since != never) {
    // The first repeat waits out the round trip.
    const bool first = track.last_ping == track.unanswered_since;
    return track.last_ping + repeat_ping_interval + (first ? track.rtt : Duration{});
  }
  if (&track != active_) return never;
  if (track.size.wants_first_look()) return now;
  if (track.size.in_doubt()) return track.last_ping + repeat_ping_interval + track.rtt;
  if (track.last_ping < busy_until_ - busy_linger + busy_ping_interval)
    return track.last_ping + busy_ping_interval;
  // While idle, the leader's pings and their pongs serve both ends. The follower's are for when
  // those stop.
  const Duration interval = std::min(idle_ping_interval, outage_timeout_ * 2 / 5);
  return leader_ ? track.last_ping + interval
                 : std::max(track.last_ping, track.last_wanted) + interval * 5 / 4;
}

void Link::tick() {
  const Time now = runtime_.now();
  if (now - last_heard_ >= outage_timeout_) {
    if (user_ != nullptr) user_->on_link_lost();
    return;
  }
  choose(now);
  // The follower drops nothing until it knows which path the leader keeps.
  const bool settled = active_ != nullptr && (leader_ || active_->chosen);
  std::erase_if(tracks_, [&](const auto& track) {
    return track.get() != active_ && (settled || !track->usable) &&
           now - track->last_wanted >= unwanted_path_life;
  });
  for (const auto& track : tracks_) {
    if (next_ping(*track, now) <= now) ping(*track, now);
  }
  schedule(now);
}

void Link::schedule(Time now) {
  Time next = last_heard_ + outage_timeout_;
  for (const auto& track : tracks_) {
    next = std::min(next, next_ping(*track, now));
    const Time unwanted = track->last_wanted + unwanted_path_life;
    if (track.get() != active_) next = std::min(next, unwanted > now ? unwanted : now + 1s);
  }
  timer_.set(next);
}

}  // namespace warren::detail
