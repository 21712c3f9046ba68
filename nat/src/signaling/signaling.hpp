// Signaling: encrypted messages between two nodes that have no path yet.
#pragma once

#include "dht/src/lookup/lookup.hpp"
#include "nat/src/home/homes.hpp"

namespace warren::wire {
class Deliver;
}

namespace warren::detail {

enum class Subject : std::uint8_t { offer, punch, challenge, request, identify, alert };

/// Signals: one message and one answer between two nodes with no session, directly or through the
/// receiver's home. The home cannot read or forge them, but it can replay them.
class Signaling {
 public:
  /// Sealed. It fits one datagram beside what a home adds.
  static constexpr std::size_t max_sealed_size = 1024;

  struct Arrival {
    PublicKey key;
    NodeId id;
    /// The sender if `direct`, and otherwise the home.
    Caller carrier;
    bool direct = false;
    /// Where the sender is, as the carrier saw it. May be empty.
    Endpoint address;
    /// The entry of a circuit that the home offers, or 0.
    Channel circuit = 0;
    /// Ties the answer to this signal.
    std::array<std::uint8_t, nonce_size> nonce{};
    /// If set, takes the sealed answer and the channel in place of a reply to the carrier.
    std::function<void(std::string, Channel)> send_back;
  };

  struct Answer {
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

  struct SignalMessage {
    SignalMessage(Subject about, std::string message) : subject(about), body(std::move(message)) {}

    Subject subject;
    std::string body;
    /// Asks the home for a circuit that ends at this channel.
    Channel channel = 0;
    int attempts = 4;
  };

  using Handler = std::function<void(const Arrival&, std::string_view body)>;

  Signaling(Rpc& rpc, Homes& homes);

  void serve(Subject subject, Handler handler);
  /// With a `channel`, takes the circuit that was offered.
  void answer(const Arrival& arrival, std::string_view body, Channel channel = 0);
  void refuse(const Arrival& arrival, Error error);

  Task<Answer> send(PeerCandidate to, SignalMessage signal);
  /// Opens a signal that has come by any means, and hands it on. False if it is not authentic.
  bool take(Arrival arrival, std::string& sealed);

  /// If set, it carries sealed signals in place of homes, and returns the answer still sealed.
  std::function<Task<Answer>(PeerCandidate, SignalMessage)> other_carrier;

 private:
  Task<Answer> carry(PeerCandidate to, SignalMessage sealed);
  void receive(const Caller& caller, wire::Deliver& deliver);
  void respond(const Arrival& arrival, std::uint8_t status, std::string_view body, Channel channel);
  std::string seal(const PublicKey& peer, ByteView associated, std::uint8_t first,
                   std::string_view rest);
  /// Decrypts in place. Never empty.
  std::optional<ByteView> open(const PublicKey& peer, ByteView associated, std::string& sealed);

  Rpc& rpc_;
  Homes& homes_;
  std::vector<Handler> handlers_;
};

}  // namespace warren::detail
