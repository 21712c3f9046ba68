// Call-backs: a router seeks and signals a node as a stranger would, and tells it how that went.
#pragma once

#include "nat/src/connection/candidate_race.hpp"
#include "nat/src/network/overlay_network.hpp"
#include "nat/src/signaling/signaling.hpp"
#include "transport/src/runtime/token_bucket.hpp"

namespace warren::detail {

/// Answers the signals of call-backs, and on a router makes them.
class CallBackService {
 public:
  /// A router answers within this, whatever the caller's homes do.
  static constexpr Duration time_limit = 7s;
  /// Each costs a search, so a router makes this many at once, and then one in each `price`.
  static constexpr std::int64_t burst = 4;
  static constexpr std::chrono::seconds price = 10s;

  CallBackService(OverlayNetwork& network, Signaling& signaling);

  void close() { tasks_.cancel(); }

 private:
  using Way = std::shared_ptr<std::optional<PeerCandidate>>;

  Task<> call_back(Caller caller);
  Task<> seek(Caller caller, Way worked, TaskGroup& running);
  Task<Outcome> signal(PeerCandidate to, Way worked);

  OverlayNetwork& network_;
  Signaling& signaling_;
  TokenBucket<1, burst * price.count()> budget_;
  decltype(IncomingSignal::nonce) last_nonce_{};
  TaskGroup tasks_;
};

}  // namespace warren::detail
