#include "nat/src/signaling/signaling.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

ByteSpan span_of(std::string& text) {
  return {reinterpret_cast<std::uint8_t*>(text.data()), text.size()};
}

}  // namespace

Signaling::Signaling(Rpc& rpc, SignalTransport& transport) : rpc_(rpc), transport_(transport) {
  transport.on_signal = std::bind_front(&Signaling::receive, this);
}

Signaling::Handler Signaling::serve(Subject subject, Handler handler) {
  const auto index = static_cast<std::size_t>(subject);
  if (handlers_.size() <= index) handlers_.resize(index + 1);
  return std::exchange(handlers_[index], std::move(handler));
}

void Signaling::answer(const IncomingSignal& arrival, std::string_view body, Channel channel) {
  arrival.send_back({seal(arrival.key, arrival.nonce, 0, body), channel});
}

void Signaling::refuse(const IncomingSignal& arrival, Error error) {
  if (error == Error::limit_reached) rpc_.runtime().monitor.drop(Drop::limit_reached);
  arrival.send_back(
      {seal(arrival.key, arrival.nonce, static_cast<std::uint8_t>(error), {}), 0, true});
}

Task<SignalReply> Signaling::send(PeerCandidate to, SignalMessage signal) {
  signal.body = seal(to.key, rpc_.self().keys.public_key(),
                     static_cast<std::uint8_t>(signal.subject), signal.body);
  SignalReply answer = co_await transport_.carry(to, signal);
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

bool Signaling::receive(IncomingSignal arrival, std::string& sealed) {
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

std::string Signaling::seal(const PublicKey& peer, ByteView associated, std::uint8_t first,
                            std::string_view rest) {
  Random& random = rpc_.runtime().random();
  const std::optional<Key> pair_key = rpc_.pair_key(peer);
  return make_box(pair_key ? derive("warren letter", {*pair_key}) : random.array<Key>(), associated,
                  std::string(1, static_cast<char>(first)).append(rest), random);
}

std::optional<ByteView> Signaling::open(const PublicKey& peer, ByteView associated,
                                        std::string& sealed) {
  const std::optional<Key> pair_key = rpc_.pair_key(peer);
  if (!pair_key || sealed.size() <= box_overhead) return std::nullopt;
  return open_box(derive("warren letter", {*pair_key}), associated, span_of(sealed));
}

}  // namespace warren::detail
