#include "transport/src/mux/detours.hpp"

#include <algorithm>

namespace warren::detail {

Channel Detours::prepare(const Endpoint& target, Channel fresh, Time now) {
  if (const auto found = by_target_.find(target); found != by_target_.end())
    return found->second.in;
  if (by_target_.size() >= max_detours) {
    const auto quietest = std::ranges::min_element(
        by_target_, {}, [](const auto& entry) { return entry.second.last_heard; });
    close(Endpoint(quietest->first));
  }
  by_target_[target] = {{}, fresh, 0, now};
  by_channel_[fresh] = target;
  return fresh;
}

bool Detours::confirm(const Endpoint& target, const Route& via, Channel out, Time now) {
  const auto found = by_target_.find(target);
  if (found == by_target_.end() || out == 0) return false;
  found->second = {via, found->second.in, out, now};
  return true;
}

const Detours::Detour* Detours::find(const Endpoint& target) const {
  const auto found = by_target_.find(target);
  return found != by_target_.end() && found->second.out != 0 ? &found->second : nullptr;
}

bool Detours::is_open(const Endpoint& target, Time now) const {
  const Detour* detour = find(target);
  return detour != nullptr && now - detour->last_heard < idle_life;
}

std::optional<Endpoint> Detours::accept(Channel channel, const Route& from, Time now) {
  const auto found = by_channel_.find(channel);
  if (found == by_channel_.end()) return std::nullopt;
  Detour& detour = by_target_.at(found->second);
  if (detour.via != from) return std::nullopt;
  detour.last_heard = now;
  return found->second;
}

void Detours::close(const Endpoint& target) {
  if (const auto node = by_target_.extract(target)) by_channel_.erase(node.mapped().in);
}

}  // namespace warren::detail
