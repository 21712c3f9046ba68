#include "nat/src/signaling/home_signaling.hpp"

#include <warren/nat.pb.h>

namespace warren::detail {
namespace {

constexpr int tries_at_busy_home = 8;

/// A home delivers only so many signals to a node at once, so a crowd of callers must spread out.
Task<Reply> call_past_crowd(Rpc& rpc, Call call) {
  Duration pause = 200ms;
  for (int tries = 1;; ++tries) {
    Reply reply = co_await rpc.call(call);
    // A refusal has an observed address, and this node's own limit has none.
    const bool busy = reply.error == Error::limit_reached && reply.observed;
    if (!busy || tries == tries_at_busy_home) co_return reply;
    co_await sleep(rpc.runtime(), Duration(rpc.runtime().random().below(pause.count())));
    pause = std::min<Duration>(pause * 2, 1s);
  }
}

}  // namespace

Task<SignalReply> carry_in_overlay(Rpc& rpc, PeerCandidate to, SignalMessage sealed) {
  Call call(to.via.key, to.route, to.direct ? Method::deliver : Method::forward);
  call.attempts = sealed.attempts;
  if (to.direct) {
    wire::Deliver deliver;
    deliver.set_signal(sealed.body);
    call.body = deliver.SerializeAsString();
  } else {
    wire::Forward forward;
    forward.set_target(field_of(rpc.self().network.id_of(to.key).bytes()));
    forward.set_instance(to.instance);
    forward.set_signal(sealed.body);
    forward.set_channel(sealed.channel);
    call.body = forward.SerializeAsString();
  }
  // The second leg, and the receiver's own work, are unknown.
  call.interval = rpc.retry_interval(to.via.key) + 200ms;
  const Reply reply = co_await call_past_crowd(rpc, std::move(call));

  SignalReply answer{
      .error = reply.error, .route = to.route, .own_address = reply.observed, .rtt = reply.rtt};
  if (wire::Delivered delivered; to.direct && reply.read(delivered)) {
    answer.body = delivered.signal();
    answer.peer_address = to.route.remote;
  } else if (wire::Forwarded forwarded; !to.direct && reply.read(forwarded)) {
    answer.body = forwarded.signal();
    answer.circuit = forwarded.circuit();
    const Endpoint address = Endpoint::decode(forwarded.target_address());
    if (shareable(address, to.route.remote.address)) answer.peer_address = address;
  }
  co_return answer;
}

void serve_overlay_signals(Rpc& rpc, const Homes& homes, SignalTransport& transport) {
  const auto receive = [&rpc, &homes, &transport](const Caller& caller, wire::Deliver& deliver) {
    const bool direct = deliver.sender().empty();
    const auto key = direct ? caller.key : array_of<PublicKey>(deliver.sender());
    IncomingSignal arrival{key.value_or(PublicKey{}),   {}, caller, direct, caller.route.remote,
                           homes.observed_by(caller.id)};
    if (!direct) {
      const Endpoint address = Endpoint::decode(deliver.sender_address());
      arrival.address = shareable(address, caller.route.remote.address) ? address : Endpoint{};
      arrival.circuit = deliver.circuit();
    }
    arrival.send_back = [&rpc, caller](SealedAnswer answer) {
      wire::Delivered delivered;
      delivered.set_signal(std::move(answer.sealed));
      delivered.set_channel(answer.channel);
      rpc.reply(caller, delivered.SerializeAsString());
    };
    // Only a home's word on where a sender is counts.
    const bool credible = key && (direct || homes.is_home(caller.id));
    if (!credible || !transport.on_signal(std::move(arrival), *deliver.mutable_signal()))
      rpc.refuse(caller, Error::refused);
  };
  rpc.serve<wire::Deliver>(Method::deliver, Rpc::Effect::changes_state, receive);
}

}  // namespace warren::detail
