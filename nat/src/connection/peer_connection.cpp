#include "nat/src/connection/peer_connection.hpp"

#include <asio/error.hpp>

#include <warren/nat.pb.h>

#include "nat/src/connection/connect_attempt.hpp"

namespace warren::detail {
namespace {

// Long enough for every round of punching of a strategy that uses no relay.
constexpr Duration setup_time_limit = 25s;
constexpr Duration unused_session_life = 60s;
constexpr std::size_t max_known_candidates = 6;

/// Higher is better.
int grade_of(const Link& link) { return !link.alive() ? 0 : link.has_direct(true) ? 2 : 1; }

}  // namespace

PeerConnection::PeerConnection(ConnectionContext& context, const NodeId& id,
                               ChannelStrategy strategy, std::string service, bool insist,
                               Instance wanted)
    : context_(context),
      runtime_(context.network.runtime()),
      id_(id),
      strategy_(std::move(strategy)),
      instance_(wanted),
      own_nonce_(runtime_.random().array<LinkNonce>()),
      initiator_nonce_(own_nonce_),
      link_(context.network.rpc().mux(), true, context.outage_timeout),
      service_(std::move(service)),
      insist_(insist),
      tasks_(context.network.context()),
      punch_task_(context.network.context()) {
  // Until the strategy asks for one.
  link_.allow_direct(false);
}

PeerConnection::PeerConnection(ConnectionContext& context, const NodeId& id,
                               const LinkNonce& initiator_nonce)
    : context_(context),
      runtime_(context.network.runtime()),
      id_(id),
      own_nonce_(runtime_.random().array<LinkNonce>()),
      initiator_nonce_(initiator_nonce),
      link_(context.network.rpc().mux(), false, context.outage_timeout),
      tasks_(context.network.context()),
      punch_task_(context.network.context()) {}

void PeerConnection::start(std::function<void()> on_end) {
  on_end_ = std::move(on_end);
  tasks_.spawn(strategy_ ? run_initiator() : run_responder());
}

void PeerConnection::bind(const PublicKey& key, Instance instance, Channel channel,
                          const LinkNonce& peer_nonce) {
  key_ = key;
  instance_ = instance;
  peer_nonce_ = peer_nonce;
  const Key pair_key =
      context_.network.rpc().pair_key(key).value_or(runtime_.random().array<Key>());
  link_.bind(
      derive("warren link", {pair_key, initiator_nonce_, strategy_ ? peer_nonce : own_nonce_}),
      channel);
  if (!session_) session_ = make_session(context_.sessions, link_, key, strategy_.has_value());
  client_flight_ = Bytes();
  tasks_.spawn(watch_session());
}

void PeerConnection::end(std::error_code error) {
  if (error_) return;
  error_ = error;
  runtime_.monitor.say(LogLevel::debug, was_established_ ? "the session with " : "the dial with ",
                       id_, " ends: ", error.message());
  tasks_.cancel();
  punch_task_.cancel();
  if (session_) session_->close(error);
  link_.close();
  context_.changed.notify();
  context_.on_change(*this);
  // The last thing, since it may destroy this object.
  std::exchange(on_end_, nullptr)();
}

wire::Offer PeerConnection::make_offer() const {
  wire::Offer offer;
  offer.set_nonce(field_of(initiator_nonce_));
  offer.set_instance(context_.network.self().instance);
  offer.set_channel(link_.channel());
  offer.set_service(service_);
  offer.set_resume(link_.bound());
  offer.set_insist(insist_);
  return offer;
}

const Bytes& PeerConnection::client_flight(const PublicKey& key) {
  if (!session_) {
    session_ = make_session(context_.sessions, link_, key, true);
    client_flight_ = session_->write_client_flight();
  }
  return client_flight_;
}

void PeerConnection::remember(PeerCandidate worked, std::span<const PeerCandidate> others) {
  std::vector<PeerCandidate>& known = known_candidates_;
  std::erase_if(known, [&](const PeerCandidate& one) { return one.via.id == worked.via.id; });
  worked.instance = instance_;
  known.push_back(worked);
  // The other homes go first in a repair, since this one will be the one that failed.
  for (const PeerCandidate& other : others) {
    if (other.instance == instance_ && other.via.id != worked.via.id)
      known.insert(known.begin(), other);
  }
  if (known.size() > max_known_candidates)
    known.erase(known.begin(), known.end() - max_known_candidates);
}

void PeerConnection::on_network_change() {
  network_changed_ = true;
  // Only the initiator can make a circuit over UDP, and it does when this one goes silent.
  const Path path = link_.path();
  if (!strategy_ && path.tcp && path.kind == Path::Kind::relayed &&
      !context_.network.rpc().mux().tcp_mode()) {
    link_.remove_path({parse_endpoint(path.address), tcp_outbound});
  }
  link_.check();
  link_.changed().notify();
}

Task<> PeerConnection::run_initiator() {
  for (Duration pause = 100ms;; pause = std::min<Duration>(pause * 2, 1s)) {
    network_changed_ = false;
    context_.on_change(*this);
    TaskGroup running(context_.network.context(), &tasks_);
    const auto attempt = std::make_shared<ConnectAttempt>(*this, running);
    running.spawn(ConnectAttempt::run(attempt));
    int best = grade_of(link_);
    while (grade_of(link_) >= best && !network_changed_ && !attempt->fatal() &&
           (!attempt->ended() || link_.alive())) {
      best = grade_of(link_);
      if (best > 0) pause = 100ms;
      co_await link_.changed().wait();
      context_.on_change(*this);
    }
    const bool gave_up = attempt->ended() && best == 0;
    if (attempt->fatal() || (gave_up && !was_established_)) {
      end(attempt->error());
      co_return;
    }
    running.cancel();
    if (!link_.alive() && was_established_) context_.network.suspect_network();
    if (gave_up) co_await link_.changed().wait(runtime_.now() + pause);
  }
}

Task<> PeerConnection::run_responder() {
  // The initiator will come through a home, so the homes must know where this node is now.
  for (std::optional<TaskGroup> alert;;) {
    const bool stalled = was_established_ && !link_.alive();
    if (stalled) context_.network.suspect_network();
    if (!stalled) alert.reset();
    // Among friends, seeking the initiator would tell those on the way who has called.
    if (stalled && !alert && link_.busy() && !context_.network.anonymous())
      alert.emplace(context_.network.context(), &tasks_).spawn(alert_initiator());
    co_await link_.changed().wait(stalled ? runtime_.now() + 1s : never);
    context_.on_change(*this);
  }
}

Task<> PeerConnection::watch_session() {
  const Time setup_limit = runtime_.now() + setup_time_limit;
  while (!session_->established() && !session_->error() && runtime_.now() < setup_limit) {
    co_await session_->changed().wait(setup_limit);
  }
  was_established_ = session_->established();
  if (was_established_) runtime_.monitor.say(LogLevel::debug, "a session with ", id_, " begins");
  context_.changed.notify();
  context_.on_change(*this);
  // The responder waits longer, so that the two do not close at once.
  const Duration life = unused_session_life + (strategy_ ? 0s : 15s);
  while (session_->established() && runtime_.now() < session_->last_used() + life) {
    co_await session_->changed().wait(session_->last_used() + life);
  }
  end(session_->error()  ? session_->error()
      : was_established_ ? make_error_code(asio::error::connection_reset)
                         : make_error_code(Error::peer_unreachable));
}

void PeerConnection::on_punch(const IncomingSignal& arrival, const wire::Punch& punch) {
  // An old round is a replay.
  if (punch.round() == UINT32_MAX || punch.round() + 1 < punch_rounds_) return;
  // No honest round is over this soon, and each one sends dozens of packets.
  const bool new_round = punch.round() >= punch_rounds_;
  if (new_round && runtime_.now() < last_round_ + 200ms) return;
  punch_arrival_ = arrival;
  if (new_round) {
    last_round_ = runtime_.now();
    punch_rounds_ = punch.round() + 1;
    punch_answer_.reset();
    punch_task_.cancel();
    punch_task_.spawn(answer_punch(punch));
  } else if (punch_answer_) {
    context_.signaling.answer(arrival, *punch_answer_);
  }
}

Task<> PeerConnection::answer_punch(wire::Punch punch) {
  if (!punch_arrival_) co_return;
  PeerNetwork& network = context_.network;
  const Caller carrier = punch_arrival_->carrier;
  const Contact home = punch_arrival_->direct
                           ? Contact{}
                           : make_contact(carrier.key, carrier.id, carrier.route.remote);
  PunchRound round(network.rpc().mux(), context_.permit, link_,
                   {false, punch.round(), punch_arrival_->address, punch_arrival_->own_address,
                    network.open_address(), network.observers(home)});
  wire::Side own;
  co_await round.prepare(own);
  co_await round.open(punch.side());
  punch_answer_ = own.SerializeAsString();
  if (punch_arrival_) context_.signaling.answer(*punch_arrival_, *punch_answer_);
  co_await round.finish(std::min<Duration>(std::chrono::milliseconds(punch.delay_ms()), 2s));
}

}  // namespace warren::detail
