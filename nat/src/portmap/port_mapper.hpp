// Gets and renews a port mapping at the LAN's gateway.
#pragma once

#include "nat/src/portmap/protocol.hpp"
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
  /// Empty once the mapping has expired, or the router has lost it and will not give it back.
  const std::optional<Lease>& lease() const { return lease_; }
  /// The first attempt since `start` is over.
  bool settled() const { return settled_; }
  AsyncEvent& changed() { return changed_; }
  /// Stops, and removes the mapping in the background.
  void close();

 private:
  struct Shared;

  Task<> run();
  Task<std::optional<MappingProtocol::Grant>> request();
  Task<MappingProtocol::Standing> check();
  Task<> wait_for_renewal(Time asked, MappingProtocol::Grant grant);
  /// Returns early, and true, if the router has announced that it restarted.
  Task<bool> rest_until(Time deadline);
  Task<> remove(std::shared_ptr<Shared> shared);
  void listen_for_announcements(const Address& gateway);
  void lose_lease();

  Runtime& runtime_;
  std::uint16_t port_;
  /// With a router's address it gives the PCP nonce, which so survives a visit to another network.
  Key nonce_seed_{};
  std::shared_ptr<Shared> shared_;
  std::optional<Lease> lease_;
  Timer expiry_;
  /// When the present run of failed attempts began, or the lease was lost in it.
  Time failing_since_{};
  bool settled_ = true;
  bool announced_ = false;
  std::unique_ptr<Resource> announcements_;
  AsyncEvent announcement_;
  AsyncEvent changed_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
