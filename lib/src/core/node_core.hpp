// The parts that every node has, and their lifetime.
#pragma once

#include "lib/src/core/event_source.hpp"
#include "lib/src/core/requests.hpp"
#include "lib/src/core/service_host.hpp"
#include "nat/src/connection/connection_manager.hpp"

namespace warren::detail {

/// It knows no service and neither of the networks: `assemble_node` adds those.
class NodeCore final : public ServiceHost {
 public:
  using MakeNetwork = std::function<std::unique_ptr<PeerNetwork>(TaskContext&, Rpc&)>;

  static std::shared_ptr<NodeCore> make(std::shared_ptr<Runtime> runtime,
                                        const NodeOptions& options,
                                        const MakeNetwork& make_network);
  NodeCore(std::shared_ptr<Runtime> node_runtime, const NodeOptions& options,
           const MakeNetwork& make_network);

  PeerNetwork& network() override { return *network_; }
  Publisher& publisher() override { return publisher_; }
  Services& services() override { return services_; }
  Task<Stream> connect(NodeId peer, std::string service, Instance instance) override;
  Task<Presence> find_devices(NodeId peer) override;
  Session* find_session(const NodeId& peer, Instance instance) override;

  Rpc& rpc() { return rpc_; }
  Signaling& signaling() { return signaling_; }
  SessionContext& sessions() { return sessions_; }
  ConnectionManager& connections() { return connections_; }
  Requests& requests() { return requests_; }
  EventSource& events() { return events_; }

  template <class Part, class... Arguments>
  Part& extend(Arguments&&... arguments) {
    return static_cast<Part&>(
        *extensions_.emplace_back(std::make_unique<Part>(std::forward<Arguments>(arguments)...)));
  }

  /// Both take the lock.
  Task<> close();
  /// Cancels everything and closes the sockets, at once.
  void shut_down();

 private:
  std::span<const std::unique_ptr<Extension>> extensions() const override { return extensions_; }
  Task<> drain(NodeLock& lock);
  void end_services();

  // Each is made from those before it.
  TaskGroup resolutions_;
  PacketMux mux_;
  Rpc rpc_;
  std::unique_ptr<PeerNetwork> network_;
  Publisher publisher_;
  Signaling signaling_;
  SessionContext sessions_;
  ConnectionContext context_;
  Services services_;
  ConnectionManager connections_;
  Requests requests_;
  EventSource events_;
  std::vector<std::unique_ptr<Extension>> extensions_;
  bool shut_ = false;
};

}  // namespace warren::detail
