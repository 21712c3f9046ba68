#include "lib/sim/src/nat_box.hpp"

namespace warren::detail {
namespace {

using Depends = sim::NatOptions::Depends;
using Ports = sim::NatOptions::Ports;

Endpoint relevant_part(const Endpoint& remote, Depends depends) {
  if (depends == Depends::on_nothing) return {};
  return {remote.address, depends == Depends::on_address ? std::uint16_t{0} : remote.port};
}

}  // namespace

std::optional<Endpoint> NatBox::leave(const Endpoint& from, const Endpoint& to, Time now,
                                      Random& random) {
  const std::pair exact(from, to);
  const std::pair shared(from, relevant_part(to, options.mapping));
  std::uint16_t port = 0;
  for (const auto& key : {exact, shared}) {
    const auto mapping = mappings_.find(key);
    if (port != 0 || mapping == mappings_.end()) continue;
    const Flow* flow = find(mapping->second, to,
                            key == exact ? Depends::on_address_and_port : options.mapping, now);
    if (flow != nullptr && flow->inside == from) port = mapping->second;
  }
  const auto taken = flows_.find({port, to});
  if (port == 0 ||
      (taken != flows_.end() && taken->second.expires > now && taken->second.inside != from)) {
    port = allocate(from.port, to, now, random);
  }
  if (!add({port, to}, from, now)) return std::nullopt;
  mappings_[exact] = mappings_[shared] = port;
  return Endpoint{outside, port};
}

std::optional<Endpoint> NatBox::enter(const Endpoint& from, std::uint16_t port, Time now) {
  const Flow* flow = find(port, from, options.filtering, now);
  const Endpoint inside = flow != nullptr ? flow->inside : Endpoint{};
  if (inside || options.tracks_unasked) add({port, from}, inside, now);
  return inside ? std::optional(inside) : std::nullopt;
}

void NatBox::reset() {
  flows_.clear();
  mappings_.clear();
  ++resets_;
}

NatBox::Flow* NatBox::find(std::uint16_t port, const Endpoint& remote, Depends depends, Time now) {
  const Endpoint wanted = relevant_part(remote, depends);
  for (auto it = flows_.lower_bound({port, wanted});
       it != flows_.end() && it->first.first == port &&
       relevant_part(it->first.second, depends) == wanted;
       ++it) {
    if (it->second.expires > now && it->second.inside) return &it->second;
  }
  return nullptr;
}

std::uint16_t NatBox::allocate(std::uint16_t inside_port, const Endpoint& to, Time now,
                               Random& random) {
  const auto any_port = [&random] {
    return static_cast<std::uint16_t>(1024 + random.below(64512));
  };
  std::uint16_t port = options.ports == Ports::preserved
                           ? static_cast<std::uint16_t>(inside_port + resets_)
                           : any_port();
  for (;; port = any_port()) {
    if (options.ports == Ports::sequential) port = next_port_++;
    const auto unasked = flows_.find({port, to});
    if (port >= 1024 && find(port, {}, Depends::on_nothing, now) == nullptr &&
        (unasked == flows_.end() || unasked->second.expires <= now)) {
      return port;
    }
  }
}

bool NatBox::add(const FlowKey& key, const Endpoint& inside, Time now) {
  if (!flows_.contains(key) && (now >= next_sweep_ || flows_.size() >= options.max_flows)) {
    next_sweep_ = now + 1s;
    std::erase_if(flows_, [now](const auto& flow) { return flow.second.expires <= now; });
    std::erase_if(mappings_, [&](const auto& mapping) {
      const Endpoint& remote = mapping.first.second;
      return find(mapping.second, remote,
                  remote ? Depends::on_address_and_port : Depends::on_nothing, now) == nullptr;
    });
    if (flows_.size() >= options.max_flows) return false;
  }
  flows_[key] = {inside, now + options.timeout};
  peak_flows = std::max(peak_flows, flows_.size());
  return true;
}

}  // namespace warren::detail
