#include "transport/src/rpc/cookies.hpp"

namespace warren::detail {

RequestNonce RequestNonce::read(ByteView nonce) {
  ByteReader reader(nonce);
  return {reader.integer<std::uint64_t>(), reader.integer<std::uint64_t>()};
}

void RequestNonce::write(ByteSpan nonce) const {
  if (cookie != 0) store(nonce.data(), cookie);
  store(nonce.data() + sizeof cookie, call);
}

bool Cookies::is_valid(std::uint64_t cookie, const Address& from, Time now) const {
  return cookie == cookie_for(from, now) || cookie == cookie_for(from, now - period);
}

ByteSpan Cookies::reply(Reply& buffer, std::uint64_t call, const Address& to, Time now,
                        Random& random) {
  if (!replies_.holds(1, now)) return {};
  replies_.take(1, now);
  const ByteSpan datagram =
      ByteSpan(buffer).first(least_reply_size + random.below(least_reply_size));
  random.fill(datagram);
  store(datagram.data(), Kind::cookie);
  RequestNonce{cookie_for(to, now), call}.write(datagram.subspan(1));
  return datagram;
}

std::uint64_t Cookies::cookie_for(const Address& address, Time now) const {
  std::array<std::uint8_t, 24> input{};
  std::ranges::copy(address.bytes, input.begin());
  store(input.data() + 16, static_cast<std::int64_t>(now.time_since_epoch() / period));
  return short_mac(key_, input) | 1;
}

}  // namespace warren::detail
