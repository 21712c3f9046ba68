// The parts of a node, and their lifetime.
#pragma once

#include <warren/options.hpp>
#include <warren/status.hpp>

#include "lib/src/core/node_access.hpp"
#include "lib/src/core/publisher.hpp"
#include "lib/src/core/requests.hpp"
#include "lib/src/state/peer_store.hpp"
#include "lib/src/state/record_database.hpp"
#include "nat/src/connection/connection_manager.hpp"
#include "nat/src/home/home_service.hpp"

namespace warren::detail {

class Coordinator;
class FriendNetwork;

/// A node's parts, each made from those before it. Whatever still runs for the node holds this
/// alive.
class NodeCore {
 public:
  static std::shared_ptr<NodeCore> make(std::shared_ptr<Runtime> runtime,
                                        const NodeOptions& options);
  NodeCore(std::shared_ptr<Runtime> node_runtime, const NodeOptions& options);
  NodeCore(const NodeCore&) = delete;
  NodeCore& operator=(const NodeCore&) = delete;
  ~NodeCore();

  /// Throws `operation_not_supported`, naming `what`, on a node that talks only to friends.
  void require_overlay(const std::string& what) const;
  bool closing() const { return closing_; }
  Task<> close();
  /// Cancels everything and closes the sockets, at once.
  void shut_down();

  /// Runs `task` as the node's own, so that it ends when the node or the caller is cancelled.
  static Task<> run_owned(std::shared_ptr<NodeCore> core, Task<> task);
  template <class Result>
  static Task<Result> run_owned(std::shared_ptr<NodeCore> core, Task<Result> task) {
    const auto result = std::make_shared<Result>();
    co_await run_owned(std::move(core), keep_result(std::move(task), result));
    co_return std::move(*result);
  }

  std::shared_ptr<Runtime> runtime;
  std::filesystem::path state;
  TaskContext tasks;
  Self self;
  PacketMux mux;
  Rpc rpc;
  Overlay overlay;
  LocalDiscovery discovery;
  PeerStore peer_store;
  Bootstrap bootstrap;
  Homes homes;
  Membership membership;
  /// None on a light node.
  std::unique_ptr<StorageService> record_store;
  std::optional<RecordDatabase> record_database;
  std::optional<HomeService> home_service;
  Publisher publisher;
  Signaling signaling;
  SessionContext sessions;
  ConnectionContext connection_context;
  Services services;
  ConnectionManager connections;
  Requests requests;
  /// None unless it volunteers.
  std::unique_ptr<Coordinator> coordinator;
  /// None unless it talks only to friends.
  std::unique_ptr<FriendNetwork> friends;
  /// Called as the node closes, while it can still send.
  std::map<Key, std::function<void()>> closers;

 private:
  template <class Result>
  static Task<> keep_result(Task<Result> task, std::shared_ptr<Result> result) {
    Result value = co_await std::move(task);
    *result = std::move(value);
  }

  Task<> drain();
  void end_services();

  bool closing_ = false;
  bool shut_ = false;
  /// Those of `run_owned`.
  std::list<TaskGroup*> calls_;
};

/// Calls a coroutine with the node's core and copies of `arguments`, as `NodeCore::run_owned` does.
template <class Operation, class... Arguments>
auto run_on(Node& node, Operation operation, Arguments... arguments) {
  const std::shared_ptr<NodeCore>& core = NodeAccess::core(node);
  return NodeCore::run_owned(core, operation(*core, std::move(arguments)...));
}

Task<Diagnosis> diagnose(NodeCore& core);

}  // namespace warren::detail
