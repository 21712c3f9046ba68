// The address that the operator says strangers reach this node at.
#pragma once

#include "transport/src/mux/packet_mux.hpp"
#include "transport/src/runtime/task_group.hpp"

namespace warren::detail {

/// Resolves it, and again from time to time, since such a name often follows a changing address.
class PublicAddress {
 public:
  PublicAddress(TaskContext& context, const PacketMux& mux, std::optional<HostAndPort> where);

  /// Calls `on_change` for each new value of `endpoint`.
  void start(std::function<void()> on_change);
  /// Waits a moment for the first answer of the name server.
  Task<> settle();
  /// Empty if none was given, or while its name does not resolve. Only a candidate to test.
  const Endpoint& endpoint() const { return endpoint_; }
  void close() { task_.cancel(); }

 private:
  Task<> run(HostAndPort where, std::function<void()> on_change);

  const PacketMux& mux_;
  std::optional<HostAndPort> where_;
  Endpoint endpoint_;
  AsyncEvent resolved_;
  TaskGroup task_;
};

}  // namespace warren::detail
