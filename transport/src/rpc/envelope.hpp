// The wire format of a control message.
#pragma once

#include "transport/src/mux/packet.hpp"
#include "transport/src/rpc/peer_cache.hpp"

namespace warren::detail {

/// What a control message asks. The bodies are in each module's schema.
enum class Method : std::uint8_t {
  ping = 0,
  find = 1,
  cache = 2,
  dial_back = 3,
  dial_back_probe = 4,
  attach = 5,
  detach = 6,
  forward = 7,
  deliver = 8,
  release = 9,
  store = 10,
  fetch = 11,
  have = 12,
  survey = 13,
  enrol = 14,
  friend_gossip = 15,
  friend_position = 16,
  friend_meet = 17,
  friend_query = 18,
  friend_result = 19,
  detour = 24,
  call_back = 25,
};

/// The address families in which a router offers detours.
struct DetourOffer {
  bool has(bool in_v4) const { return in_v4 ? v4 : v6; }

  bool v4 = false;
  bool v6 = false;
};

/// The encrypted part of a control message.
struct Envelope {
  enum class Type : std::uint8_t { request, reply, retry, refusal };

  /// Everything in a datagram but the body and padding, at its largest.
  static constexpr std::size_t overhead = 1 + 32 + box_overhead + 28 + 19 + 2;
  /// A message with more than `max_whole_body` travels in two pieces.
  static constexpr std::size_t max_body = max_datagram_size - overhead;
  static constexpr std::size_t max_whole_body = safe_datagram_size - overhead;

  static std::optional<Envelope> decode(ByteView plain);
  /// The size of the whole datagram, unpadded.
  std::size_t datagram_size() const;
  /// Fills `datagram`, whose size decides the padding.
  void seal(ByteSpan datagram, const PublicKey& sender, const Key& pair_key, Random& random) const;

  Type type = Type::request;
  Method method = Method::ping;
  /// The sender holds itself reachable. A hint: tables check it.
  bool router = false;
  DetourOffer detours{};
  std::uint64_t call = 0;
  Instance instance = 0;
  /// The token for the receiver's own requests over this route.
  std::uint64_t grant = 0;
  /// In requests.
  std::uint64_t token = 0;
  std::uint64_t sequence = 0;
  /// Not encrypted, and so not decoded.
  std::uint64_t cookie = 0;
  /// In the other types: where the request came from.
  Endpoint observed;
  ByteView body;
};

}  // namespace warren::detail
