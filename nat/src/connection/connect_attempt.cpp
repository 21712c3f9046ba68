#include "nat/src/connection/connect_attempt.hpp"

#include <algorithm>

#include <asio/error.hpp>

#include <warren/nat.pb.h>

#include "nat/src/home/homes.hpp"

namespace warren::detail {
namespace {

constexpr Duration search_reuse_time = 10s;
// A peer that moved needs a second or two to tell its homes, and its old homes are the best bet.
constexpr int repair_attempts = 10;
constexpr std::size_t max_unhelpful = 8;

/// Closes the circuit at the relay when dropped.
std::shared_ptr<void> circuit_lease(Rpc& rpc, const PeerCandidate& way, Channel circuit) {
  Call release(way.via.key, way.route, Method::release, field_of(encode(circuit)));
  // Repeated until it is answered, since a transfer may be filling the queue on the way.
  return std::make_shared<OnExit>([&rpc, release] { rpc.start(release, [](const Reply&) {}); });
}

}  // namespace

ConnectAttempt::ConnectAttempt(PeerConnection& connection, TaskGroup& running)
    : keep_(connection.shared_from_this()),
      connection_(connection),
      running_(running),
      context_(connection.context()),
      link_(connection.link()) {}

Task<> ConnectAttempt::run(std::shared_ptr<ConnectAttempt> attempt) {
  // Keeps a user's lambda, and so its captures, alive while its coroutine is.
  const ChannelStrategy strategy =
      attempt->connection_.strategy().value_or(ChannelStrategy::automatic());
  try {
    co_await strategy(*attempt);
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
    attempt->refusal_ = error.code();
  }
  attempt->ended_ = true;
  attempt->link_.changed().notify();
}

std::error_code ConnectAttempt::error() const {
  if (refusal_) return refusal_;
  // The manager words this one for the caller.
  if (!answered_ && search_ && search_->cut_off()) return asio::error::network_unreachable;
  // A home's word is not enough: it keeps a registration for a while after its node is gone.
  if (!answered_) return Error::peer_not_found;
  return tried_relay_ && !homeless_ ? Error::peer_unreachable : Error::no_direct_path;
}

Task<bool> ConnectAttempt::direct() {
  link_.allow_direct(true);
  if (!optimal()) co_await offer_through_any(Purpose::direct_path);
  co_return link_.has_direct(true);
}

Task<bool> ConnectAttempt::relay() {
  tried_relay_ = true;
  connection_.allow_circuits();
  const Path path = link_.path();
  const bool outdated = path.tcp && !context_.network.rpc().mux().tcp_mode();
  const bool relayed = link_.alive() && path.kind == Path::Kind::relayed;
  if (relayed && outdated) co_await offer_through_any(Purpose::circuit);
  if (relayed && link_.alive()) co_return true;
  met_full_relay_ = false;
  const bool found = co_await offer_through_any(Purpose::circuit);
  if (found || !met_full_relay_) co_return found;
  // The peer has seen that too, and takes a home with room.
  co_await sleep(1s + context_.network.usual_wait() * 4);
  search_.reset();
  co_return co_await offer_through_any(Purpose::circuit);
}

Task<bool> ConnectAttempt::punch() {
  link_.allow_direct(true);
  if (optimal()) co_return true;
  if (!carrier_) co_await offer_through_any(Purpose::signalling);
  if (!carrier_) co_return false;
  const Carrier carrier = *carrier_;
  const Duration delay = carrier.answer.rtt * 3 / 4 + 10ms;
  wire::Punch punch;
  punch.set_nonce(field_of(connection_.initiator_nonce()));
  punch.set_round(connection_.begin_punch_round());
  punch.set_delay_ms(static_cast<std::uint32_t>(delay / 1ms));
  PeerNetwork& network = context_.network;
  PunchRound round(network.rpc().mux(), context_.permit, link_,
                   {true, punch.round(), carrier.answer.peer_address, carrier.answer.own_address,
                    network.open_address(), network.observers(carrier.candidate.via)});
  co_await round.prepare(*punch.mutable_side());

  SignalMessage signal(Subject::punch, punch.SerializeAsString());
  const SignalReply answer = co_await context_.signaling.send(carrier.candidate, std::move(signal));
  // Either end may have moved, and the next round must know.
  if (!answer.authentic || answer.peer_address != carrier.answer.peer_address) carrier_.reset();
  wire::Side theirs;
  if (!answer.read(theirs)) co_return optimal();
  co_await round.open(theirs);
  const bool punched = co_await round.finish(delay);
  if (punched || !homeless_ || !tried_relay_ || !network.has_relays()) co_return punched;
  // The signals have made the peer look for routers again, and this node knows that there are some.
  search_.reset();
  co_return co_await relay();
}

Task<bool> ConnectAttempt::race(Task<bool> first, Task<bool> second, Duration head_start) {
  return first_success(running_, std::move(first), std::move(second), head_start);
}

Task<> ConnectAttempt::sleep(Duration duration) {
  return detail::sleep(context_.network.runtime(), duration);
}

bool ConnectAttempt::optimal() const { return link_.has_direct(false); }

std::shared_ptr<Search> ConnectAttempt::search() {
  const Time now = context_.network.runtime().now();
  // A search pauses at its first candidate, and cannot go on to a better one once its time is up.
  const Duration reuse_time = link_.alive() ? Search::time_limit / 2 : search_reuse_time;
  if (search_ && now - exhausted_.value_or(search_->started()) < reuse_time) return search_;
  search_ = context_.network.resolve(connection_.id());
  dead_ends_.clear();
  exhausted_.reset();
  for (PeerCandidate known : connection_.known_candidates()) {
    known.route = context_.network.route_to(known);
    search_->add(known);
  }
  return search_;
}

Task<bool> ConnectAttempt::offer_through_any(Purpose purpose) {
  const std::shared_ptr<Search> current = search();
  // No way at all led to the peer a moment ago, so none will for another purpose.
  if (refusal_ || exhausted_) co_return false;
  CandidateRace plan;
  plan.parent = &running_;
  plan.persistent = repairs(purpose);
  plan.suitable = [this, purpose](const PeerCandidate& candidate) {
    return suits(candidate, purpose);
  };
  plan.attempt = [this, purpose](const PeerCandidate& candidate) {
    return offer(candidate, purpose);
  };
  if (purpose == Purpose::direct_path) {
    // A home near the ID would have listed the node as a router, if it were one.
    // The ways of a link that is up are only remembered, and tell nothing of that.
    plan.worth_searching = [search = current.get(), up = link_.alive()] {
      return (up ? !search->overlay_answered() : search->candidates().empty()) ||
             search->awaits_direct();
    };
  }
  const Outcome outcome = co_await race_candidates(context_.network, current, std::move(plan));
  // The instances that a reachable one lists all have a way through it, and are tried as relayed.
  const bool others_untried =
      purpose == Purpose::direct_path &&
      std::ranges::any_of(current->candidates(), [this](const PeerCandidate& s) {
        return !s.direct && std::ranges::count(decliners_, s.instance) == 0;
      });
  if (outcome == Outcome::declined && !others_untried) refusal_ = declined_;
  if (outcome == Outcome::failure && purpose != Purpose::direct_path && !carrier_ &&
      !link_.bound()) {
    const bool none_left = std::ranges::none_of(
        current->candidates(),
        [this](const PeerCandidate& s) { return suits(s, Purpose::signalling); });
    if (none_left) exhausted_ = context_.network.runtime().now();
  }
  if (refusal_) link_.changed().notify();
  co_return outcome == Outcome::success;
}

bool ConnectAttempt::suits(const PeerCandidate& candidate, Purpose purpose) const {
  if (connection_.instance() != 0 && candidate.instance != 0 &&
      candidate.instance != connection_.instance())
    return false;
  if (std::ranges::count(dead_ends_, std::pair(candidate.route, candidate.instance)) > 0)
    return false;
  if (purpose == Purpose::direct_path) return candidate.direct && !link_.works(candidate.route);
  return purpose == Purpose::signalling ||
         (!candidate.direct && !candidate.mainline && !link_.is_stalled(candidate.route));
}

Task<Outcome> ConnectAttempt::offer(PeerCandidate to, Purpose purpose) {
  const bool resumed = link_.bound();
  SignalMessage signal = compose_offer(to, purpose);
  // Until it delivers. Offers that follow meanwhile say so, since a slow failure would come too
  // late.
  if (!to.direct && !to.mainline) unhelpful_.push_back(to.via.id);
  const SignalReply answer = co_await context_.signaling.send(to, std::move(signal));
  if (answer.authentic) std::erase(unhelpful_, to.via.id);
  const auto lease = answer.circuit != 0 && !link_.has_circuit(answer.circuit)
                         ? circuit_lease(context_.network.rpc(), to, answer.circuit)
                         : nullptr;
  const Outcome outcome = take_answer(to, answer, resumed);
  if (outcome != Outcome::success) co_return outcome;

  to.instance = connection_.instance();
  connection_.remember(to, resumed ? std::span<const PeerCandidate>() : search()->candidates());
  if (!resumed && unhelpful_.empty()) search()->cache(to);
  carrier_ = Carrier{to, answer};
  if (purpose == Purpose::signalling) co_return Outcome::success;
  const bool works = co_await adopt_path(to, answer, lease);
  co_return works ? Outcome::success : Outcome::failure;
}

SignalMessage ConnectAttempt::compose_offer(const PeerCandidate& to, Purpose purpose) {
  wire::Offer offer = connection_.make_offer();
  offer.set_signal_only(purpose == Purpose::signalling);
  if (!offer.signal_only() && !link_.bound() && context_.network.carries_flights(to))
    offer.set_flight(field_of(connection_.client_flight(to.key)));
  std::vector<NodeId> unhelpful = search()->denials();
  unhelpful.insert(unhelpful.end(), unhelpful_.begin(), unhelpful_.end());
  for (const NodeId& id : unhelpful) {
    // After a move, homes fail through no fault of theirs.
    if (!link_.bound() && std::cmp_less(offer.unhelpful_size(), max_unhelpful))
      offer.add_unhelpful(tail_of(id));
  }
  SignalMessage signal(Subject::offer, offer.SerializeAsString());
  if (purpose == Purpose::circuit) signal.channel = link_.channel();
  if (repairs(purpose)) signal.attempts = repair_attempts;
  return signal;
}

bool ConnectAttempt::repairs(Purpose purpose) const {
  return connection_.was_established() && !link_.alive() && purpose != Purpose::direct_path;
}

Outcome ConnectAttempt::take_answer(const PeerCandidate& from, const SignalReply& answer,
                                    bool resumed) {
  if (!answer.authentic) {
    dead_ends_.emplace_back(from.route, from.instance);
    return Outcome::failure;
  }
  answered_ = true;
  homeless_ = from.mainline;
  wire::Answer message;
  const bool accepted = answer.read(message);
  const auto nonce = array_of<LinkNonce>(message.nonce());
  if (accepted && nonce && message.channel() != 0) {
    if (connection_.instance() != 0 && message.instance() != connection_.instance())
      return Outcome::failure;
    if (!link_.bound()) {
      connection_.bind(from.key, message.instance(), message.channel(), *nonce);
      // A session must not be established while its link has no path.
      if (!from.direct && answer.circuit == 0) message.clear_flight();
      connection_.session()->take_server_flight(bytes_of(message.flight()), answer.rtt);
    }
    return connection_.is_peer_nonce(*nonce) ? Outcome::success : Outcome::failure;
  }
  // Another instance, or one that takes no path of this kind, leaves the link as it is.
  const bool ours = resumed && message.instance() == connection_.instance();
  if (answer.error == Error::no_direct_path || (link_.bound() && !ours)) {
    dead_ends_.emplace_back(from.route, from.instance);
    return Outcome::failure;
  }
  if (message.crossed()) connection_.note_crossed();
  declined_ = answer.error ? answer.error : make_error_code(asio::error::connection_reset);
  decliners_.push_back(from.instance);
  return Outcome::declined;
}

/// The path is used at once, while a probe finds out whether it really carries packets.
Task<bool> ConnectAttempt::adopt_path(PeerCandidate to, SignalReply answer,
                                      std::shared_ptr<void> lease) {
  if (!to.direct && answer.circuit == 0) {
    met_full_relay_ = true;
    co_return false;
  }
  link_.add_path(answer.route, answer.circuit, answer.rtt, std::move(lease));
  const Time limit = context_.network.runtime().now() + 600ms + answer.rtt * 2;
  while (!link_.works(answer.route) && context_.network.runtime().now() < limit) {
    co_await link_.changed().wait(limit);
  }
  if (link_.works(answer.route)) co_return true;
  dead_ends_.emplace_back(to.route, to.instance);
  link_.remove_path(answer.route);
  co_return false;
}

}  // namespace warren::detail
