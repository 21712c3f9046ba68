// Where the tree sends a query.
#include <algorithm>

#include "lib/friends/tree_router.hpp"

namespace warren::detail {
namespace {

// Of a node in another tree: worse than any in this one.
constexpr std::int64_t astray = 2 * TreePosition::max_depth;

// In a small network the load is small too, however it is spread.
constexpr double busy_share = 0.1;
constexpr double least_busy_weight = 50;

/// Measures in hops through the tree, less the goal's own depth, which is unknown and the same for
/// all.
class TreeMeasure {
 public:
  explicit TreeMeasure(const Goal& goal) : address_(std::get_if<std::string>(&goal)) {
    if (address_ == nullptr) digits_ = TreePosition::digits_of(std::get<Key>(goal));
  }

  std::int64_t operator()(const TreePosition& from) const {
    const std::size_t shared = address_ != nullptr ? from.shared(*address_) : from.shared(digits_);
    return static_cast<std::int64_t>(from.depth()) - 2 * static_cast<std::int64_t>(shared);
  }

 private:
  const std::string* address_;
  TreePosition::Digits digits_{};
};

}  // namespace

std::optional<std::string> TreeRouter::address() const {
  return links_.light() ? std::nullopt : std::optional(position_.address());
}

std::int64_t TreeRouter::distance(const Goal& goal) const {
  return links_.light() ? astray + 1 : TreeMeasure(goal)(position_);
}

/// Its share is signed from above, so one that wants to swallow queries cannot hide it.
bool TreeRouter::is_busy(const Neighbour& neighbour) const {
  const double share = neighbour.position.value().key_share();
  return neighbour.hub || (share > busy_share && share * static_cast<double>(subtree_weight()) >=
                                                     least_busy_weight * position_.key_share());
}

bool TreeRouter::may_keep(const Key& key) const {
  return !links_.light() && position_.shared(TreePosition::digits_of(key)) == position_.depth();
}

std::optional<Router::Step> TreeRouter::next(const Goal& goal, std::span<const FriendId> tried) {
  const TreeMeasure measure(goal);
  for (;;) {
    // A light node is in no tree, and takes that which will win.
    std::optional<std::pair<std::uint64_t, std::int64_t>> least;
    FriendId best = 0;
    for (const auto& [number, neighbour] : neighbours_) {
      if (!neighbour.position) continue;
      const TreePosition& theirs = *neighbour.position;
      const bool same_tree = links_.light() || theirs.root == position_.root;
      const std::pair merit(links_.light() ? rank_of_root(theirs.root) : 0,
                            same_tree ? measure(theirs) : astray);
      if ((least && merit >= *least) || std::ranges::count(tried, number) > 0) continue;
      least = merit;
      best = number;
    }
    if (!least) return std::nullopt;
    Neighbour& chosen = neighbours_.at(best);
    if (trust(best, chosen)) return Step{best, least->second, is_busy(chosen)};
  }
}

std::optional<Router::Step> TreeRouter::next_aside(const Key& key,
                                                   std::span<const FriendId> tried) {
  const TreePosition::Digits digits = TreePosition::digits_of(key);
  // A longer way in common counts first, since that is what gets past the top of a subtree.
  const auto merit = [&digits](const TreePosition& one) {
    return std::pair(one.shared(digits), TreePosition::max_depth - one.depth());
  };
  const auto own = merit(position_);
  std::vector<FriendId> choices;
  auto best = own;
  for (const auto& [number, neighbour] : neighbours_) {
    if (!neighbour.position || is_busy(neighbour) || neighbour.position->root != position_.root ||
        std::ranges::count(tried, number) > 0)
      continue;
    const auto theirs = merit(*neighbour.position);
    if (theirs > best) {
      best = theirs;
      choices.clear();
    }
    if (best > own ? theirs == best : theirs.first == own.first) choices.push_back(number);
  }
  if (choices.empty()) return std::nullopt;
  const FriendId to = choices[runtime_.random().below(choices.size())];
  if (!trust(to, neighbours_.at(to))) return std::nullopt;
  return Step{to, distance(key) - (best > own ? 1 : 0)};
}

}  // namespace warren::detail
