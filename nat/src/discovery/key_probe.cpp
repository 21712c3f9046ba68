#include "nat/src/discovery/key_probe.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

constexpr std::size_t hello_prefix_size = 10;
// As large as other control messages, and larger than a third of the answer.
constexpr std::size_t least_hello_size = 112;
constexpr std::size_t max_hello_padding = 48;

}  // namespace

KeyProbe::Query::Query(KeyProbe& probe, Callback callback)
    : probe_(probe), nonce_(probe.rpc_.runtime().random().next()) {
  probe.queries_[nonce_] = std::move(callback);
}

KeyProbe::KeyProbe(Rpc& rpc) : rpc_(rpc) {
  rpc.mux().handle(Kind::hello, [this](const Route& from, ByteSpan packet) {
    on_probed(from);
    answer(from, packet);
  });
  rpc.mux().handle(Kind::hello_reply, [this](const Route& from, ByteSpan packet) {
    const auto found = queries_.find(nonce_of(packet));
    if (found != queries_.end()) found->second(PublicKey{payload_of(packet)}, from);
  });
}

std::uint64_t KeyProbe::nonce_of(ByteView packet) { return load<std::uint64_t>(packet.data() + 2); }

Key KeyProbe::payload_of(ByteView packet) {
  return ByteReader(packet.subspan(hello_prefix_size)).array<Key>();
}

Task<std::optional<PublicKey>> KeyProbe::ask(Route route, int attempts, Duration interval) {
  std::optional<PublicKey> key;
  AsyncEvent answered(rpc_.runtime());
  const Query query(*this, [&](const PublicKey& answer, const Route&) {
    key = answer;
    answered.notify();
  });
  for (int attempt = 0; attempt < attempts && !key; ++attempt) {
    Bytes packet = query.packet(Kind::hello);
    rpc_.mux().send(route, packet);
    co_await answered.wait(rpc_.runtime().now() + interval);
  }
  co_return key;
}

void KeyProbe::answer(const Route& to, ByteView request) {
  if (request.size() < least_hello_size) return;
  Bytes packet = compose(Kind::hello_reply, nonce_of(request), rpc_.self().keys.public_key());
  rpc_.mux().send(to, packet);
}

Bytes KeyProbe::compose(Kind kind, std::uint64_t nonce, ByteView payload) {
  Random& random = rpc_.runtime().random();
  Bytes packet(least_hello_size + random.below(max_hello_padding));
  random.fill(packet);
  store(packet.data(), kind);
  store(packet.data() + 1, protocol_version);
  store(packet.data() + 2, nonce);
  std::ranges::copy(payload, packet.begin() + hello_prefix_size);
  return packet;
}

}  // namespace warren::detail
