#include "nat/src/eclipse/call_back_service.hpp"

#include <warren/nat.pb.h>

namespace warren::detail {
namespace {

// A home should take the two for an offer and its answer. So they have those sizes, and a circuit.
constexpr std::size_t least_offer_size = 425;
constexpr std::size_t offer_size_range = 64;
constexpr std::size_t first_answer_size = 1239;
constexpr std::size_t repeated_answer_size = 36;

Channel any_channel(Random& random) { return random.next() >> 8 | 1; }

}  // namespace

CallBackService::CallBackService(OverlayNetwork& network, Signaling& signaling)
    : network_(network), signaling_(signaling), tasks_(network.context()) {
  signaling.serve(Subject::call_back, [this](const IncomingSignal& arrival, std::string_view) {
    // If the signal comes again, the long answer may be what does not get through.
    const bool again = std::exchange(last_nonce_, arrival.nonce) == arrival.nonce;
    signaling_.answer(arrival, std::string(again ? repeated_answer_size : first_answer_size, '\0'),
                      arrival.circuit != 0 ? any_channel(network_.runtime().random()) : 0);
  });
  Rpc& rpc = network.rpc();
  rpc.serve(Method::call_back, Rpc::Effect::changes_state,
            [this, &rpc](const Caller& caller, std::string_view) {
              const Time now = rpc.runtime().now();
              if (!rpc.router() || !budget_.holds(price.count(), now)) {
                rpc.refuse(caller, rpc.router() ? Error::limit_reached : Error::refused);
                return;
              }
              budget_.take(price.count(), now);
              tasks_.spawn(call_back(caller));
            });
}

Task<> CallBackService::call_back(Caller caller) {
  const auto worked = std::make_shared<std::optional<PeerCandidate>>();
  TaskGroup running(network_.context(), &tasks_);
  running.spawn(seek(caller, worked, running));
  co_await running.ended().wait(network_.runtime().now() + time_limit);
  const std::optional<PeerCandidate>& way = *worked;
  wire::CalledBack answer;
  answer.set_reached(way.has_value());
  if (way && !way->direct) answer.set_home(field_of(way->via.id.bytes()));
  network_.rpc().reply(caller, answer.SerializeAsString());
}

Task<> CallBackService::seek(Caller caller, Way worked, TaskGroup& running) {
  CandidateRace plan;
  plan.parent = &running;
  plan.suitable = [instance = caller.instance](const PeerCandidate& way) {
    return way.instance == instance;
  };
  plan.attempt = [this, worked](const PeerCandidate& way) { return signal(way, worked); };
  // The overlay alone: no LAN, no Mainline and no pair place.
  const auto search = std::make_shared<Search>(network_.overlay, caller.id);
  co_await race_candidates(network_, search, std::move(plan));
}

Task<Outcome> CallBackService::signal(PeerCandidate to, Way worked) {
  Random& random = network_.runtime().random();
  SignalMessage message(Subject::call_back,
                        std::string(least_offer_size + random.below(offer_size_range), '\0'));
  message.channel = any_channel(random);
  const SignalReply answer = co_await signaling_.send(to, std::move(message));
  if (answer.circuit != 0)
    network_.rpc().notify(
        {to.via.key, to.route, Method::release, field_of(encode(answer.circuit))});
  if (!answer.authentic) co_return Outcome::failure;
  *worked = to;
  co_return Outcome::success;
}

}  // namespace warren::detail
