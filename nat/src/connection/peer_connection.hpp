// The connection to one peer: its paths and its QUIC session.
#pragma once

#include <warren/strategy.hpp>

#include "nat/src/connection/candidate_race.hpp"
#include "nat/src/holepunch/punch.hpp"
#include "nat/src/signaling/signaling.hpp"
#include "transport/src/quic/session.hpp"

namespace warren::wire {
class Offer;
class Punch;
}  // namespace warren::wire

namespace warren::detail {

class PeerConnection;

using LinkNonce = std::array<std::uint8_t, 16>;

/// The parts of a node that its connections work with.
struct ConnectionContext {
  PeerNetwork& network;
  Signaling& signaling;
  SessionContext& sessions;
  Duration outage_timeout;
  SearchPermit permit;
  /// Notified when any connection is established or ends.
  AsyncEvent changed{network.runtime()};
  /// Called then too, and when a connection's path may have changed.
  std::function<void(const PeerConnection&)> on_change = [](const PeerConnection&) {};
};

/// Everything that joins this node to one running instance of another: a link, the session on it,
/// and the coroutines that find it paths. The end that dialled is the initiator, and does the
/// finding.
class PeerConnection : public std::enable_shared_from_this<PeerConnection> {
 public:
  /// As initiator. `service` picks among the instances of the ID, and so does `wanted` unless it is
  /// 0.
  PeerConnection(ConnectionContext& context, const NodeId& id, ChannelStrategy strategy,
                 std::string service, bool insist, Instance wanted);
  /// As responder.
  PeerConnection(ConnectionContext& context, const NodeId& id, const LinkNonce& initiator_nonce);

  /// Calls `on_end` once, when the session or the attempt at one has ended.
  void start(std::function<void()> on_end);
  void bind(const PublicKey& key, Instance instance, Channel channel, const LinkNonce& peer_nonce);
  /// Ends the session, and cancels the coroutines.
  void end(std::error_code error);
  void on_network_change();
  /// The responder's part of a round.
  void on_punch(const IncomingSignal& arrival, const wire::Punch& punch);
  /// The responder says that the path is dead.
  void on_alert(const IncomingSignal& arrival);

  ConnectionContext& context() const { return context_; }
  const NodeId& id() const { return id_; }
  const PublicKey& key() const { return key_; }
  Time created() const { return created_; }
  /// 0 until bound, unless one is wanted.
  Instance instance() const { return instance_; }
  /// Set for an initiator.
  const std::optional<ChannelStrategy>& strategy() const { return strategy_; }
  const LinkNonce& own_nonce() const { return own_nonce_; }
  const LinkNonce& initiator_nonce() const { return initiator_nonce_; }
  Link& link() { return link_; }
  /// Never null once bound.
  Session* session() const { return session_.get(); }
  bool established() const { return !error_ && session_ && session_->established(); }
  std::error_code error() const { return error_ || !session_ ? error_ : session_->error(); }
  /// The peer is dialling this node too, and its attempt is the one that counts.
  bool crossed() const { return crossed_; }

  // For the initiator's `ConnectAttempt`, of which it makes a new one whenever a path dies.

  wire::Offer make_offer() const;
  /// Begins the session before the link is bound. Every offer gets the same flight.
  const Bytes& client_flight(const PublicKey& key);
  bool was_established() const { return was_established_; }
  bool is_peer_nonce(const LinkNonce& nonce) const { return nonce == peer_nonce_; }
  void note_crossed() { crossed_ = true; }
  std::uint32_t begin_punch_round() { return punch_rounds_++; }
  /// Those that have worked, the longest unused first.
  const std::vector<PeerCandidate>& known_candidates() const { return known_candidates_; }
  /// Keeps one that has just worked, and those among `others` that lead to the same instance.
  void remember(PeerCandidate worked, std::span<const PeerCandidate> others);

  /// Whether relayed paths are taken. An initiator does once its strategy has asked for a relay.
  bool takes_circuits() const { return takes_circuits_; }
  void allow_circuits() { takes_circuits_ = true; }

  /// The callers that wait for it to be established.
  std::size_t waiters = 0;

 private:
  Task<> run_initiator();
  Task<> run_responder();
  Task<> watch_session();
  Task<> answer_punch(wire::Punch punch);
  // In path_recovery.cpp.
  Task<> alert_initiator();
  Task<Outcome> send_alert(PeerCandidate way);

  ConnectionContext& context_;
  Runtime& runtime_;
  Time created_ = runtime_.now();
  NodeId id_;
  std::optional<ChannelStrategy> strategy_;
  PublicKey key_{};
  Instance instance_ = 0;
  LinkNonce own_nonce_;
  LinkNonce initiator_nonce_;
  LinkNonce peer_nonce_{};
  Link link_;
  std::unique_ptr<Session> session_;
  std::error_code error_;
  std::function<void()> on_end_;
  bool was_established_ = false;
  bool takes_circuits_ = false;

  // The initiator's.
  std::string service_;
  Bytes client_flight_;
  bool insist_ = false;
  bool crossed_ = false;
  bool network_changed_ = false;
  std::vector<PeerCandidate> known_candidates_;

  /// The rounds begun. The responder keeps its answer, and the latest signal that asks for it.
  std::uint32_t punch_rounds_ = 0;
  Time last_round_{};
  std::optional<IncomingSignal> punch_arrival_;
  std::optional<std::string> punch_answer_;

  TaskGroup tasks_;
  TaskGroup punch_task_;
};

}  // namespace warren::detail
