// Cookies, by which a sender shows its address to a node that is flooded with junk.
#pragma once

#include "transport/src/mux/packet.hpp"
#include "transport/src/runtime/token_bucket.hpp"

namespace warren::detail {

/// A request's nonce begins with a cookie and the number of its call, so both can be read with no
/// key agreement. Release 0.1 has random bytes there, and takes any.
struct RequestNonce {
  static RequestNonce read(ByteView nonce);
  void write(ByteSpan nonce) const;

  /// 0 for none, which is sent as random bytes.
  std::uint64_t cookie = 0;
  std::uint64_t call = 0;
};

/// The giver's side. As in WireGuard, it keeps nothing for a sender.
class Cookies {
 public:
  /// Each costs a system call.
  using ReplyBudget = TokenBucket<20'000, 200>;
  /// A cookie is good for one or two of these.
  static constexpr Duration period = 1min;
  /// Twice this is still less than any request.
  static constexpr std::size_t least_reply_size = 56;
  using Reply = std::array<std::uint8_t, 2 * least_reply_size>;

  explicit Cookies(const Key& key) : key_(key) {}

  bool is_valid(std::uint64_t cookie, const Address& from, Time now) const;
  /// The `cookie` datagram for that call, in `buffer`. Empty if too many have been sent.
  ByteSpan reply(Reply& buffer, std::uint64_t call, const Address& to, Time now, Random& random);
  /// What the next attempt of the call is to carry.
  static RequestNonce read_reply(ByteView datagram) {
    return RequestNonce::read(datagram.subspan(1));
  }

 private:
  std::uint64_t cookie_for(const Address& address, Time now) const;

  Key key_;
  ReplyBudget replies_;
};

}  // namespace warren::detail
