#include "transport/src/rpc/junk_filter.hpp"

#include <utility>

namespace warren::detail {

bool JunkFilter::admits(const Address& from, bool validated, Time now) {
  if (is_suspect(sender(from, validated), now)) return suspect_.holds(1, now);
  return validated ? validated_.holds(1, now) : unvalidated_.holds(1, now);
}

void JunkFilter::note_junk(const Address& from, bool validated, Time now) {
  if (!suspects_.insert(sender(from, validated)).second) {
    suspect_.take(1, now);
  } else if (validated) {
    validated_.take(1, now);
  } else {
    unvalidated_.take(1, now);
  }
}

bool JunkFilter::is_suspect(const Endpoint& sender, Time now) {
  if (now >= generation_ends_ || suspects_.size() >= max_suspects) {
    if (now >= generation_ends_ + generation) suspects_.clear();
    old_suspects_ = std::exchange(suspects_, {});
    generation_ends_ = now + generation;
  }
  if (old_suspects_.erase(sender) > 0) suspects_.insert(sender);
  return suspects_.contains(sender);
}

}  // namespace warren::detail
