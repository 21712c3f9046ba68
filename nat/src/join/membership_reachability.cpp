// Whom a node asks whether strangers can reach it, and whom it believes.
#include <algorithm>

#include "nat/src/join/membership.hpp"
#include "nat/src/join/observers.hpp"

namespace warren::detail {
namespace {

constexpr std::uint16_t usual_port = 4870;
constexpr std::size_t dial_back_helpers = 6;
// By the last, a router's table has had time to fill.
constexpr std::array<Duration, 3> second_opinion_pauses = {2s, 15s, 2min};

}  // namespace

Task<> Membership::check_reachability(std::vector<Contact> helpers) {
  must_recheck_ = false;
  std::vector<Contact> chosen = pick_observers(overlay_, helpers, dial_back_helpers);
  if (chosen.empty()) chosen = helpers.empty() ? overlay_.closest(overlay_.self().id, 4) : helpers;
  Reachability::Verdict verdict =
      co_await reachability_.check(chosen, open_candidates(), static_cast<bool>(verdict_.open));
  if (!verdict.open && !witnesses_.empty()) {
    const Reachability::Verdict second =
        co_await reachability_.check(witnesses_, open_candidates(), true);
    if (second.open) verdict = second;
    if (!second.open) witnesses_.clear();
  }
  if (!verdict.observed && !mux_.tcp_mode()) co_return;
  if (public_address() && verdict.open != public_address()) {
    runtime_.monitor.say(LogLevel::warning, "no dial-back arrived at the public address ",
                         public_address());
  }
  // Its clients are proof enough that a founder is reachable somewhere.
  if (founder_ && !verdict.open && overlay_.index().attached() > 0) co_return;
  founder_ = may_be_reachable_ = standing_in_ = false;
  verdict_ = verdict;
  become_router(verdict.open);
}

Reachability::Candidates Membership::open_candidates() const {
  Reachability::Candidates candidates{public_address(), 0, {mux_.local().port}};
  if (const auto& lease = mapper_.lease()) candidates.mapped_port = lease->port;
  if (settings_.fixed_port && mux_.local().port != usual_port)
    candidates.guessed_ports.push_back(usual_port);
  return candidates;
}

/// Hostile routers gain by denying dial-backs: each honest node that stays out raises their share.
Task<> Membership::seek_second_opinions() {
  bool unasked_bootstrap = true;
  for (const Duration pause : second_opinion_pauses) {
    co_await sleep(runtime_, pause);
    // In a small overlay, the first helpers were a fair part of all.
    if (overlay_.rpc().router() || mux_.tcp_mode() || overlay_.is_tiny()) continue;
    const bool likely_open = verdict_.filtering == Filtering::by_address ||
                             std::ranges::count(mux_.addresses(), verdict_.observed.address) > 0;
    std::vector<Contact> helpers;
    for (const auto& opinion : bootstrap_.opinions()) helpers.push_back(opinion->router);
    if (!likely_open && !(std::exchange(unasked_bootstrap, false) && helpers.size() > 1)) continue;
    std::vector<Contact> others = overlay_.closest(overlay_.self().id, overlay_.table().size());
    runtime_.random().shuffle(others);
    helpers.insert(helpers.end(), others.begin(), others.end());
    helpers = pick_observers(overlay_, std::move(helpers), dial_back_helpers);
    const Reachability::Verdict verdict =
        co_await reachability_.check(helpers, open_candidates(), likely_open);
    if (!verdict.open) continue;
    witnesses_ = std::move(helpers);
    must_recheck_ = true;
    homes_.changed().notify();
    co_return;
  }
}

}  // namespace warren::detail
