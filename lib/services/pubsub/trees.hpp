// This subscriber's place in the broadcast tree of each origin.
#pragma once

#include "lib/services/pubsub/message.hpp"
#include "lib/services/pubsub/slots.hpp"
#include "lib/src/core/lru_map.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail::gossip {

/// Plumtree (Leitão, Pereira and Rodrigues, 2007), with a tree for each origin: one shared tree
/// falls apart when several publish at once. A tree starts with no edge and not with all of them,
/// so an origin's first message is pulled, and is not flooded.
class Trees {
 public:
  static constexpr std::size_t max_trees = 1024;

  struct Change {
    std::optional<Slot> graft;
    std::optional<Slot> prune;
  };

  /// The neighbour that pushes the origin's messages to this subscriber.
  std::optional<Slot> parent(const Origin& origin) const;
  /// Those to which it pushes them.
  Slots children(const Origin& origin) const;
  void set_child(const Origin& origin, Slot slot, bool child);
  /// Makes `slot` the parent, unless the last change was a moment ago.
  Change adopt(const Origin& origin, Slot slot, Time now);
  void forget(Slot slot);

 private:
  struct Tree {
    std::optional<Slot> parent;
    Time adopted;
    Slots children;
  };

  LruMap<Origin, Tree> trees_{max_trees};
};

}  // namespace warren::detail::gossip
