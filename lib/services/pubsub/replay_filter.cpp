#include "lib/services/pubsub/replay_filter.hpp"

#include <algorithm>

namespace warren::detail::gossip {

bool ReplayFilter::seen(const MessageId& id) const {
  const History* history = origins_.find(id.origin);
  if (history == nullptr) return false;
  ReplayWindow<window_size> trial = history->window;
  return !trial.accept(id.sequence);
}

bool ReplayFilter::accept(const MessageId& id, Seconds time, Seconds clock) {
  const History* known = origins_.find(id.origin);
  const Seconds floor = known != nullptr ? known->floor : floor_;
  if (time <= floor || time < clock - max_age || seen(id)) return false;
  if (known == nullptr && origins_.full()) {
    // A time in the future must not raise the floor to where it shuts out new publishers.
    const History& oldest = origins_.oldest();
    floor_ = std::max(floor_, std::min(oldest.newest, (oldest.heard + clock) / 2));
  }
  History& history = origins_.use(id.origin);
  history.floor = floor;
  history.newest = std::max(history.newest, time);
  history.heard = clock;
  return history.window.accept(id.sequence);
}

}  // namespace warren::detail::gossip
