#include "nat/src/signaling/signaling.hpp"

#include <algorithm>

#include <warren/nat.pb.h>

namespace warren::detail {
namespace {

ByteSpan span_of(std::string& text) {
  return {reinterpret_cast<std::uint8_t*>(text.data()), text.size()};
}

}  // namespace

Signaling::Signaling(Rpc& rpc, Homes& homes) : rpc_(rpc), homes_(homes) {
  rpc.serve<wire::Deliver>(Method::deliver, Rpc::Effect::changes_state,
                           std::bind_front(&Signaling::receive, this));
}

void Signaling::serve(Subject subject, Handler handler) {
  const auto index = static_cast<std::size_t>(subject);
  if (handlers_.size() <= index) handlers_.resize(index + 1);
  handlers_[index] = std::move(handler);
}

void Signaling::answer(const Arrival& arrival, std::string_view body, Channel channel) {
  respond(arrival, 0, body, channel);
}

void Signaling::refuse(const Arrival& arrival, Error error) {
  if (error == Error::limit_reached) rpc_.runtime().monitor.drop(Drop::limit_reached);
  respond(arrival, static_cast<std::uint8_t>(error), {}, 0);
}

Task<Signaling::Answer> Signaling::send(PeerCandidate to, SignalMessage signal) {
  signal.body = seal(to.key, rpc_.self().keys.public_key(),
                     static_cast<std::uint8_t>(signal.subject), signal.body);
  Task<Answer> carrying = other_carrier ? other_carrier(to, signal) : carry(to, signal);
  Answer answer = co_await std::move(carrying);
  std::string sealed = std::exchange(answer.body, {});
  if (answer.error) co_return answer;
  const auto plain = open(to.key, bytes_of(signal.body).first(nonce_size), sealed);
  if (!plain) {
    answer.error = Error::authentication_failed;
    co_return answer;
  }
  answer.authentic = true;
  if ((*plain)[0] != 0) answer.error = refusal_from((*plain)[0]);
  answer.body = field_of(plain->subspan(1));
  co_return answer;
}

bool Signaling::take(Arrival arrival, std::string& sealed) {
  const auto plain = open(arrival.key, arrival.key, sealed);
  if (!plain) return false;
  arrival.id = rpc_.self().network.id_of(arrival.key);
  std::copy_n(sealed.begin(), nonce_size, arrival.nonce.begin());
  const std::size_t subject = (*plain)[0];
  if (subject < handlers_.size() && handlers_[subject]) {
    handlers_[subject](arrival, text_of(plain->subspan(1)));
  } else {
    refuse(arrival, Error::refused);
  }
  return true;
}

Task<Signaling::Answer> Signaling::carry(PeerCandidate to, SignalMessage sealed) {
  Call call(to.via.key, to.route, to.direct ? Method::deliver : Method::forward);
  call.attempts = sealed.attempts;
  if (to.direct) {
    wire::Deliver deliver;
    deliver.set_signal(sealed.body);
    call.body = deliver.SerializeAsString();
  } else {
    wire::Forward forward;
    forward.set_target(field_of(rpc_.self().network.id_of(to.key).bytes()));
    forward.set_instance(to.instance);
    forward.set_signal(sealed.body);
    forward.set_channel(sealed.channel);
    call.body = forward.SerializeAsString();
  }
  // The second leg, and the receiver's own work, are unknown.
  call.interval = rpc_.retry_interval(to.via.key) + 200ms;
  const Reply reply = co_await rpc_.call(std::move(call));

  Answer answer{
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

void Signaling::receive(const Caller& caller, wire::Deliver& deliver) {
  const bool direct = deliver.sender().empty();
  const auto key = direct ? caller.key : array_of<PublicKey>(deliver.sender());
  Arrival arrival{key.value_or(PublicKey{}), {}, caller, direct, caller.route.remote};
  if (!direct) {
    const Endpoint address = Endpoint::decode(deliver.sender_address());
    arrival.address = shareable(address, caller.route.remote.address) ? address : Endpoint{};
    arrival.circuit = deliver.circuit();
  }
  // Only a home's word on where a sender is counts.
  const bool credible = key && (direct || homes_.is_home(caller.id));
  if (!credible || !take(std::move(arrival), *deliver.mutable_signal()))
    rpc_.refuse(caller, Error::refused);
}

void Signaling::respond(const Arrival& arrival, std::uint8_t status, std::string_view body,
                        Channel channel) {
  std::string sealed = seal(arrival.key, arrival.nonce, status, body);
  if (arrival.send_back) {
    arrival.send_back(std::move(sealed), channel);
    return;
  }
  wire::Delivered delivered;
  delivered.set_signal(std::move(sealed));
  delivered.set_channel(channel);
  rpc_.reply(arrival.carrier, delivered.SerializeAsString());
}

std::string Signaling::seal(const PublicKey& peer, ByteView associated, std::uint8_t first,
                            std::string_view rest) {
  std::string sealed(nonce_size, '\0');
  rpc_.runtime().random().fill(span_of(sealed));
  const std::optional<Key> pair_key = rpc_.pair_key(peer);
  if (!pair_key) return sealed;
  sealed.append(1, static_cast<char>(first)).append(rest).append(tag_size, '\0');
  seal_box(derive("warren letter", {*pair_key}), associated, span_of(sealed));
  return sealed;
}

std::optional<ByteView> Signaling::open(const PublicKey& peer, ByteView associated,
                                        std::string& sealed) {
  const std::optional<Key> pair_key = rpc_.pair_key(peer);
  if (!pair_key || sealed.size() <= box_overhead) return std::nullopt;
  return open_box(derive("warren letter", {*pair_key}), associated, span_of(sealed));
}

}  // namespace warren::detail
