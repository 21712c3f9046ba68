// Finds out whether hostile homes keep callers from this node.
#pragma once

#include "nat/src/eclipse/hidden_homes.hpp"

namespace warren::detail {

/// A home can tell its client's own tests from calls, so the node asks routers from all over the ID
/// space for call-backs. They may lie either way, and so they vote. While the node is eclipsed it
/// keeps hidden homes.
class EclipseWatch {
 public:
  EclipseWatch(OverlayNetwork& network, bool light);

  bool eclipsed() const { return eclipsed_; }
  void close();

 private:
  struct Poll {
    /// Call-backs that got through, less those that did not.
    int lead = 0;
    std::set<NodeId> asked;
    /// A home that delivered.
    std::optional<NodeId> witness;
  };

  Task<> watch();
  /// False if the verdict has changed, or too few votes were against to be sure.
  Task<bool> check();
  Task<> ask_for_call_back(std::shared_ptr<Poll> poll);
  void conclude(bool eclipsed);

  OverlayNetwork& network_;
  bool light_;
  bool eclipsed_ = false;
  /// An attack begins by displacing the homes, so the loss of this one calls for a check.
  std::optional<NodeId> witness_;
  HiddenHomes hidden_homes_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
