// The steps that a strategy composes: direct, punch and relay.
#pragma once

#include "nat/src/connection/candidate_race.hpp"
#include "nat/src/connection/peer_connection.hpp"

namespace warren::detail {

/// One run of an initiator's strategy: the steps that it is offered, and what they learn.
class ConnectAttempt final : public ChannelSteps {
 public:
  /// `running` is the group in which it will run.
  ConnectAttempt(PeerConnection& connection, TaskGroup& running);

  static Task<> run(std::shared_ptr<ConnectAttempt> attempt);
  bool ended() const { return ended_; }
  /// The peer said that this link cannot be, so no further run will help.
  bool fatal() const { return static_cast<bool>(refusal_); }
  /// Why no path was found.
  std::error_code error() const;

  Task<bool> direct() override;
  Task<bool> punch() override;
  Task<bool> relay() override;
  Task<bool> race(Task<bool> first, Task<bool> second, Duration head_start) override;
  Task<> sleep(Duration duration) override;
  bool optimal() const override;

 private:
  enum class Purpose : std::uint8_t { direct_path, circuit, signalling };

  /// A way to the peer that has just carried a signal.
  struct Carrier {
    PeerCandidate candidate;
    SignalReply answer;
  };

  std::shared_ptr<Search> search();
  Task<bool> offer_through_any(Purpose purpose);
  bool suits(const PeerCandidate& candidate, Purpose purpose) const;
  Task<Outcome> offer(PeerCandidate to, Purpose purpose);
  SignalMessage compose_offer(const PeerCandidate& to, Purpose purpose);
  bool repairs(Purpose purpose) const;
  Outcome take_answer(const PeerCandidate& from, const SignalReply& answer, bool resumed);
  Task<bool> adopt_path(PeerCandidate to, SignalReply answer, std::shared_ptr<void> lease);

  /// A user's strategy may outstay its cancellation.
  std::shared_ptr<PeerConnection> keep_;
  PeerConnection& connection_;
  TaskGroup& running_;
  ConnectionContext& context_;
  Link& link_;
  std::shared_ptr<Search> search_;
  std::optional<Carrier> carrier_;
  /// Routes that failed in this run, and homes that did not deliver.
  std::vector<std::pair<Route, Instance>> dead_ends_;
  std::vector<NodeId> unhelpful_;
  /// Instances that said no, and the last reason.
  std::vector<Instance> decliners_;
  std::error_code declined_;
  std::error_code refusal_;
  /// When no way at all led to the peer, in this search.
  std::optional<Time> exhausted_;
  bool answered_ = false;
  /// The peer's last answer came through Mainline, so it has no home to relay for it.
  bool homeless_ = false;
  bool met_full_relay_ = false;
  bool tried_relay_ = false;
  bool ended_ = false;
};

}  // namespace warren::detail
