#include "dht/src/routing/home_index.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

Endpoint host_of(const Registration& registration) {
  return {registration.route.remote.address.host()};
}

void sort_by_life(std::vector<Registration>& instances) {
  std::ranges::sort(instances, std::greater{}, [](const Registration& registration) {
    return std::tuple(!registration.silent, registration.last_heard, registration.instance);
  });
}

}  // namespace

bool HomeIndex::attach(const NodeId& id, Registration registration) {
  detach(id, registration.instance);
  const std::span<const Registration> others = instances(id);
  // Two instances cannot share a port, so one that had this route has been restarted.
  const auto restarted = std::ranges::find(others, registration.route, &Registration::route);
  if (restarted != others.end()) {
    detach(id, restarted->instance);
  } else if (others.size() == max_instances) {
    detach(id, others.back().instance);
  }
  const Endpoint host = host_of(registration);
  const auto count = per_address_.find(host);
  const bool crowded = host.address.scope() == Scope::global && count != per_address_.end() &&
                       count->second >= max_per_address;
  if (attached() >= max_attached || crowded) return false;
  ++per_address_[host];
  by_channel_[registration.channel] = id;
  attached_[id].push_back(std::move(registration));
  return true;
}

void HomeIndex::detach(const NodeId& id, Instance instance) {
  const auto found = attached_.find(id);
  if (found == attached_.end()) return;
  const auto leaving = std::ranges::find(found->second, instance, &Registration::instance);
  if (leaving == found->second.end()) return;
  forget(*leaving);
  found->second.erase(leaving);
  if (found->second.empty()) attached_.erase(found);
}

void HomeIndex::expire(Time now) {
  std::vector<std::pair<NodeId, Instance>> expired;
  for (const auto& [id, instances] : attached_) {
    for (const Registration& registration : instances) {
      if (registration.expires <= now) expired.emplace_back(id, registration.instance);
    }
  }
  for (const auto& [id, instance] : expired) detach(id, instance);
}

Registration* HomeIndex::find(const NodeId& id, Instance instance) {
  const auto found = attached_.find(id);
  if (found == attached_.end()) return nullptr;
  const auto match = std::ranges::find(found->second, instance, &Registration::instance);
  return match == found->second.end() ? nullptr : &*match;
}

Registration* HomeIndex::find(Channel channel, NodeId& id) {
  const auto found = by_channel_.find(channel);
  if (found == by_channel_.end()) return nullptr;
  id = found->second;
  return &*std::ranges::find(attached_.at(id), channel, &Registration::channel);
}

std::span<const Registration> HomeIndex::instances(const NodeId& id) {
  const auto found = attached_.find(id);
  if (found == attached_.end()) return {};
  sort_by_life(found->second);
  return found->second;
}

void HomeIndex::cache(const NodeId& id, std::string locator, Time now) {
  if (cache_.size() >= max_cached && !cache_.contains(id)) {
    cache_.erase(
        std::min_element(cache_.begin(), cache_.end(), [now](const auto& a, const auto& b) {
          const auto worth = [now](const auto& entry) {
            const Cached& cached = entry.second;
            return std::tuple(cached.expires > now, cached.uses, cached.expires, entry.first);
          };
          return worth(a) < worth(b);
        }));
  }
  Cached& entry = cache_[id];
  entry.locator = std::move(locator);
  entry.expires = now + cache_life;
}

const std::string* HomeIndex::cached(const NodeId& id, Time now) {
  if (cache_.empty()) return nullptr;
  const auto found = cache_.find(id);
  if (found == cache_.end() || found->second.expires <= now) return nullptr;
  ++found->second.uses;
  return &found->second.locator;
}

void HomeIndex::forget(const Registration& registration) {
  by_channel_.erase(registration.channel);
  if (--per_address_[host_of(registration)] == 0) per_address_.erase(host_of(registration));
  if (on_removed_) on_removed_(registration);
}

}  // namespace warren::detail
