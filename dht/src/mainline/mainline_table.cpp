#include "dht/src/mainline/mainline_table.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

constexpr Duration silence_memory = 1min;
// Few enough that a change of address shows within a lookup.
constexpr std::size_t address_votes = 11;

template <class Value>
std::pair<Value, std::size_t> most_common(const std::vector<Value>& values) {
  std::pair<Value, std::size_t> best;
  for (const Value& value : values) {
    const auto count = static_cast<std::size_t>(std::ranges::count(values, value));
    if (count > best.second) best = {value, count};
  }
  return best;
}

}  // namespace

void MainlineTable::note_reply(const MainlineNode& node, const Endpoint& observed) {
  silent_.erase(node.endpoint);
  std::erase_if(good_, [&](const Entry& entry) { return entry.node.endpoint == node.endpoint; });
  good_.push_front({node, observed});
  if (good_.size() > max_good) good_.pop_back();
  if (observed) count_votes();
}

void MainlineTable::note_named(const MainlineNode& node) {
  if (std::ranges::count(named_, node.endpoint, &MainlineNode::endpoint) > 0) return;
  named_.push_front(node);
  if (named_.size() > max_named) named_.pop_back();
}

void MainlineTable::forget(const Endpoint& node) {
  std::erase_if(good_, [&](const Entry& entry) { return entry.node.endpoint == node; });
  std::erase_if(named_, [&](const MainlineNode& named) { return named.endpoint == node; });
}

void MainlineTable::note_silence(const Endpoint& node, Time now) {
  std::erase_if(silent_, [now](const auto& entry) { return entry.second <= now; });
  if (silent_.size() < max_silent) silent_[node] = now + silence_memory;
}

bool MainlineTable::silent(const Endpoint& node, Time now) const {
  const auto found = silent_.find(node);
  return found != silent_.end() && now < found->second;
}

std::vector<MainlineNode> MainlineTable::seeds() const {
  std::vector<MainlineNode> nodes = good();
  nodes.insert(nodes.end(), named_.begin(), named_.end());
  return nodes;
}

std::vector<MainlineNode> MainlineTable::good() const {
  std::vector<MainlineNode> nodes;
  nodes.reserve(good_.size());
  for (const Entry& entry : good_) nodes.push_back(entry.node);
  return nodes;
}

std::vector<Endpoint> MainlineTable::witnesses() const {
  std::vector<Endpoint> nodes;
  for (const auto& [node, observed] : good_) {
    const bool agrees = outside_.stable ? observed == outside_.endpoint
                                        : observed.address == outside_.endpoint.address;
    if (observed && agrees) nodes.push_back(node.endpoint);
  }
  return nodes;
}

void MainlineTable::count_votes() {
  std::vector<Address> voters;
  std::vector<Address> addresses;
  std::vector<Endpoint> endpoints;
  for (const auto& [node, observed] : good_) {
    // One host may run many nodes, and gets two votes: it takes two to compare ports.
    if (!observed || std::ranges::count(voters, node.endpoint.address) >= 2) continue;
    voters.push_back(node.endpoint.address);
    addresses.push_back(observed.address);
    endpoints.push_back(observed);
    if (voters.size() == address_votes) break;
  }
  const Address address = most_common(addresses).first;
  std::erase_if(endpoints, [&](const Endpoint& one) { return one.address != address; });
  const auto [endpoint, votes] = most_common(endpoints);
  outside_ = {endpoint, votes >= 2 && votes * 2 > endpoints.size()};
}

}  // namespace warren::detail
