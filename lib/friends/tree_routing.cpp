// Where the tree sends a query.
#include <algorithm>

#include "lib/friends/tree_router.hpp"

namespace warren::detail {
namespace {

// Of a node in another tree: worse than any in this one.
constexpr std::int64_t astray = 2 * TreePosition::max_depth;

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
    if (trust(best, neighbours_.at(best))) return Step{best, least->second};
  }
}

}  // namespace warren::detail
