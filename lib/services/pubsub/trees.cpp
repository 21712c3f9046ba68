#include "lib/services/pubsub/trees.hpp"

namespace warren::detail::gossip {
namespace {

// A burst is pulled from several neighbours. If each became the parent, all would push the rest.
constexpr Duration least_parent_time = 1s;

}  // namespace

std::optional<Slot> Trees::parent(const Origin& origin) const {
  const Tree* tree = trees_.find(origin);
  return tree != nullptr ? tree->parent : std::nullopt;
}

Slots Trees::children(const Origin& origin) const {
  const Tree* tree = trees_.find(origin);
  return tree != nullptr ? tree->children : Slots();
}

void Trees::set_child(const Origin& origin, Slot slot, bool child) {
  if (children(origin)[slot] != child) trees_.use(origin).children[slot] = child;
}

Trees::Change Trees::adopt(const Origin& origin, Slot slot, Time now) {
  Tree& tree = trees_.use(origin);
  if (tree.parent && now < tree.adopted + least_parent_time) return {};
  const Change change{slot, tree.parent == slot ? std::nullopt : tree.parent};
  tree.parent = slot;
  tree.adopted = now;
  return change;
}

void Trees::forget(Slot slot) {
  for (auto& [origin, tree] : trees_) {
    tree.children.reset(slot);
    if (tree.parent == slot) tree.parent.reset();
  }
}

}  // namespace warren::detail::gossip
