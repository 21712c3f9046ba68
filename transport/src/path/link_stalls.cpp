// Relays that pass a link's probes and drop its payloads.
#include <algorithm>

#include "transport/src/path/link.hpp"

namespace warren::detail {
namespace {

// Time to try all other homes, and half the usual outage timeout in case the relay was only busy.
constexpr Duration stall_memory = 15s;

}  // namespace

bool Link::is_stalled(const Route& route) const { return runtime_.now() < stalled_until(route); }

Time Link::stalled_until(const Route& route) const {
  const auto found = std::ranges::find(stalls_, route, &std::pair<Route, Time>::first);
  return found != stalls_.end() ? found->second : Time{};
}

void Link::note_stall(PathState& state, Time now) {
  runtime_.monitor.say(LogLevel::debug, "the relay at ", state.route.remote, " passes no data");
  std::erase_if(stalls_, [&](const auto& stall) { return stall.first == state.route; });
  if (stalls_.size() == max_paths) stalls_.erase(stalls_.begin());
  state.stalled_until = now + stall_memory;
  stalls_.emplace_back(state.route, state.stalled_until);
}

void Link::note_delivery() {
  if (active_ == nullptr || active_->stalled_until == Time{}) return;
  active_->stalled_until = {};
  std::erase_if(stalls_, [this](const auto& stall) { return stall.first == active_->route; });
  timer_.set_if_earlier(runtime_.now());
}

}  // namespace warren::detail
