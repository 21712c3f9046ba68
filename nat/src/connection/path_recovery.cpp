// An idle initiator takes up to 12 s to notice that its path is dead. A responder that has
// something to send tells it, in a signal that brings a circuit with it.
#include "nat/src/connection/candidate_race.hpp"
#include "nat/src/connection/peer_connection.hpp"

namespace warren::detail {
namespace {

// An initiator that is sending too has noticed at the same time, and needs about this long.
constexpr Duration initiator_head_start = 500ms;

}  // namespace

Task<> PeerConnection::alert_initiator() {
  for (Duration pause = initiator_head_start;; pause = std::min<Duration>(pause * 2, 2s)) {
    co_await sleep(runtime_, pause);
    CandidateRace plan;
    plan.parent = &tasks_;
    plan.persistent = true;
    plan.suitable = [this](const PeerCandidate& way) {
      return way.instance == 0 || way.instance == instance_;
    };
    plan.attempt = [this](const PeerCandidate& way) { return send_alert(way); };
    co_await race_candidates(context_.network, context_.network.resolve(id_), std::move(plan));
  }
}

Task<Outcome> PeerConnection::send_alert(PeerCandidate way) {
  SignalMessage signal(Subject::alert, field_of(initiator_nonce_));
  if (takes_circuits_) signal.channel = link_.channel();
  const SignalReply answer = co_await context_.signaling.send(way, std::move(signal));
  if (answer.error) co_return answer.authentic ? Outcome::declined : Outcome::failure;
  if (answer.circuit != 0 && takes_circuits_)
    link_.add_path(answer.route, answer.circuit, answer.rtt);
  co_return Outcome::success;
}

void PeerConnection::on_alert(const IncomingSignal& arrival) {
  link_.check();
  const bool takes = arrival.circuit != 0 && takes_circuits_;
  context_.signaling.answer(arrival, {}, takes ? link_.channel() : 0);
  if (takes) link_.add_path(arrival.carrier.route, arrival.circuit, context_.network.usual_wait());
}

}  // namespace warren::detail
