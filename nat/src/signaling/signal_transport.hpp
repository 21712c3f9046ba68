// The messages of signaling, and the interface of whatever carries them.
#pragma once

#include "dht/src/lookup/lookup.hpp"

namespace warren::detail {

enum class Subject : std::uint8_t { offer, punch, challenge, request, identify, alert, call_back };

struct SignalMessage {
  SignalMessage(Subject about, std::string message) : subject(about), body(std::move(message)) {}

  Subject subject;
  std::string body;
  /// Asks the home for a circuit that ends at this channel.
  Channel channel = 0;
  int attempts = 4;
};

struct SealedAnswer {
  std::string sealed;
  /// Where the circuit that was offered is to end, or 0.
  Channel channel = 0;
  bool refusal = false;
};

struct IncomingSignal {
  PublicKey key;
  NodeId id;
  /// The sender if `direct`, and otherwise the home.
  Caller carrier;
  bool direct = false;
  /// Both ends' addresses as the carrier saw them. Either may be empty.
  Endpoint address;
  Endpoint own_address;
  /// The entry of a circuit that the home offers, or 0.
  Channel circuit = 0;
  /// Ties the answer to this signal.
  std::array<std::uint8_t, nonce_size> nonce{};
  std::function<void(SealedAnswer)> send_back;
};

struct SignalReply {
  template <class Message>
  bool read(Message& message) const {
    return !error && message.ParseFromString(body);
  }

  std::error_code error;
  /// The node itself answered, so `error` is its word and not the carrier's.
  bool authentic = false;
  std::string body;
  Channel circuit = 0;
  /// The first leg of the way that the signal took.
  Route route;
  /// Both ends' addresses as the carrier saw them. Either may be empty.
  Endpoint peer_address;
  Endpoint own_address;
  Duration rtt{};
};

/// Carries signals that are sealed already. It cannot read or forge them, but it can replay them.
class SignalTransport {
 public:
  /// Returns false if the signal is not authentic.
  using Receiver = std::function<bool(IncomingSignal, std::string& sealed)>;

  /// The reply's body is still sealed.
  virtual Task<SignalReply> carry(PeerCandidate to, SignalMessage sealed) = 0;

  Receiver on_signal;

 protected:
  ~SignalTransport() = default;
};

}  // namespace warren::detail
