// Signed requests, which need no session.
#pragma once

#include "lib/src/core/services.hpp"
#include "nat/src/connection/candidate_race.hpp"
#include "nat/src/connection/peer_connection.hpp"

namespace warren::detail {

/// The paper's public mode: a nonce from each end, and a signature over both with each message.
class Requests {
 public:
  /// Challenges given and requests being answered. The oldest unused challenge gives way.
  static constexpr std::size_t max_exchanges = 1024;

  Requests(ConnectionContext& context, Services& services);

  Task<std::string> send(NodeId peer, std::string service, std::string data);
  std::size_t exchanges() const { return exchanges_.size(); }

 private:
  using Nonce = std::array<std::uint8_t, 16>;

  struct Exchange {
    PublicKey client;
    std::string service;
    Time expires;
    /// Set once the request has come: the latest signal that asks for the answer.
    std::optional<IncomingSignal> arrival;
    std::string client_nonce;
    bool settled = false;
    /// Empty if it was refused.
    std::string answer;
  };
  struct Outgoing;
  class Reply;

  void on_challenge(const IncomingSignal& arrival, std::string_view service);
  void on_request(const IncomingSignal& arrival, std::string_view body);
  void settle(const Nonce& nonce, std::optional<std::string_view> data);
  void send_answer(const Exchange& exchange);
  Task<Outcome> challenge(PeerCandidate to, std::shared_ptr<Outgoing> outgoing);
  Task<Outcome> ask(PeerCandidate to, std::shared_ptr<Outgoing> outgoing);

  ConnectionContext& context_;
  const Self& self_;
  Services& services_;
  std::map<Nonce, Exchange> exchanges_;
};

}  // namespace warren::detail
