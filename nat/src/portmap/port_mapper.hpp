// Gets and renews a port mapping at the LAN's gateway.
#pragma once

#include "transport/src/runtime/task_group.hpp"

namespace warren::detail {

/// Asks the LAN's router to forward the node's port, by PCP, NAT-PMP or UPnP, and renews that.
/// The libraries block, so each call is offloaded. What a router claims is only a port to test.
class PortMapper {
 public:
  struct Lease {
    std::string protocol;
    std::uint16_t port = 0;
  };

  PortMapper(TaskContext& context, std::uint16_t port);

  /// Starts over with the host's present router. Does nothing where there is none.
  void start();
  const std::optional<Lease>& lease() const { return lease_; }
  /// No attempt is under way.
  bool settled() const { return settled_; }
  AsyncEvent& changed() { return changed_; }
  /// Stops, and removes the mapping in the background.
  void close();

 private:
  struct Shared;

  Task<> run(Address gateway);
  Task<> remove(std::shared_ptr<Shared> shared);

  Runtime& runtime_;
  std::uint16_t port_;
  std::shared_ptr<Shared> shared_;
  std::optional<Lease> lease_;
  bool settled_ = true;
  AsyncEvent changed_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
