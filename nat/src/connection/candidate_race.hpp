// Races the candidates for a peer until one works.
#pragma once

#include "nat/src/network/peer_network.hpp"

namespace warren::detail {

enum class Outcome : std::uint8_t {
  success,
  /// The way did not work. Another to the same instance may.
  failure,
  /// The instance itself said no. Another instance may not.
  declined,
};

/// Tries the candidates of a search until one succeeds. The first gets a round trip or two alone,
/// with the search paused. After that all are tried as they come, so a liar can cost that only
/// once.
struct CandidateRace {
  std::function<bool(const PeerCandidate&)> suitable;
  std::function<Task<Outcome>(PeerCandidate)> attempt;
  /// The attempts are cancelled together with this.
  TaskGroup* parent = nullptr;
  /// Whether, with nothing left to try, more searching could still bring something suitable.
  std::function<bool()> worth_searching = [] { return true; };
  /// The node may be taking new homes, so the search starts over while old ones are being tried.
  bool persistent = false;
};

Task<Outcome> race_candidates(PeerNetwork& network, std::shared_ptr<Search> search,
                              CandidateRace plan);

}  // namespace warren::detail
