// Signaling: encrypted messages between two nodes that have no path yet.
#pragma once

#include "nat/src/signaling/signal_transport.hpp"

namespace warren::detail {

/// Seals and opens signals, and hands each to the handler of its subject. A signal is one message
/// and one answer.
class Signaling {
 public:
  using Handler = std::function<void(const IncomingSignal&, std::string_view body)>;

  Signaling(Rpc& rpc, SignalTransport& transport);

  /// Returns the one that it replaces.
  Handler serve(Subject subject, Handler handler);
  /// With a `channel`, takes the circuit that was offered.
  void answer(const IncomingSignal& arrival, std::string_view body, Channel channel = 0);
  void refuse(const IncomingSignal& arrival, Error error);

  Task<SignalReply> send(PeerCandidate to, SignalMessage signal);

 private:
  bool receive(IncomingSignal arrival, std::string& sealed);
  std::string seal(const PublicKey& peer, ByteView associated, std::uint8_t first,
                   std::string_view rest);
  /// Decrypts in place. Never empty.
  std::optional<ByteView> open(const PublicKey& peer, ByteView associated, std::string& sealed);

  Rpc& rpc_;
  SignalTransport& transport_;
  std::vector<Handler> handlers_;
};

}  // namespace warren::detail
