// A topic's keys, and its signed messages and their names.
#pragma once

#include <chrono>

#include "crypto/src/keys.hpp"

namespace warren::wire {
class GossipId;
class GossipMessage;
}  // namespace warren::wire

namespace warren::detail::gossip {

struct Topic {
  /// Throws `message_size` for a name that is too long.
  Topic(const NetworkKey& its_network, std::string_view name);

  NetworkKey network;
  Key key;
  /// Subscribers listen on this, and are listed under it.
  std::string service;
};

/// One subscription of one publisher. It numbers its messages.
struct Origin {
  static std::optional<Origin> parse(std::string_view field);
  std::string field() const;

  friend auto operator<=>(const Origin&, const Origin&) = default;

  NodeId publisher;
  std::uint64_t epoch = 0;
};

struct MessageId {
  static std::optional<MessageId> parse(const wire::GossipId& encoded);
  void write(wire::GossipId& out) const;

  friend auto operator<=>(const MessageId&, const MessageId&) = default;

  Origin origin;
  std::uint64_t sequence = 0;
};

struct SignedMessage {
  /// None if it is malformed, or its key shows too little work. The signature is not checked.
  static std::optional<SignedMessage> parse(const wire::GossipMessage& encoded, const Topic& topic);
  void write(wire::GossipMessage& out) const;

  void sign(const KeyPair& keys, const Topic& topic);
  bool authentic(const Topic& topic) const;

  MessageId id;
  /// Since 1970.
  std::chrono::seconds time{};
  std::string data;
  PublicKey key{};
  Signature signature{};
};

}  // namespace warren::detail::gossip
