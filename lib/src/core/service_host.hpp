// All that a service of the library may use of its node.
#pragma once

#include <filesystem>
#include <list>
#include <map>

#include <warren/node.hpp>

#include "lib/src/core/node_access.hpp"
#include "lib/src/core/publisher.hpp"

namespace warren::detail {

class OverlayNetwork;
class ScopedTasks;
class Services;
class Session;

/// A part that the core does not know, and that lasts as long as the node.
class Extension : public Resource {
 public:
  virtual void close() = 0;
};

struct Presence {
  /// Known if any router still has a registration, even a stale one.
  std::optional<PublicKey> key;
  /// Those that answered.
  std::vector<Device> devices;
};

/// A result on its way to the caller, who may be cancelled first.
template <class Result>
struct CallResult : std::optional<Result> {
  /// A stream that nobody got must not look to its peer like an empty one that ended.
  ~CallResult() {
    if constexpr (std::is_same_v<Result, Stream>) {
      if (this->has_value()) this->value().abort();
    }
  }
};

/// When a node cancels a coroutine: as it begins to close, or once its streams have drained.
enum class Until : std::uint8_t { closing, shut_down };

/// Whatever still runs for the node holds this alive.
class ServiceHost : public Resource, public std::enable_shared_from_this<ServiceHost> {
 public:
  ServiceHost(std::shared_ptr<Runtime> node_runtime, const NodeOptions& options);

  const std::shared_ptr<Serializer>& serializer() const { return runtime->serializer(); }
  virtual PeerNetwork& network() = 0;
  /// Throws `operation_not_supported`, naming `what`, on a node that talks only to friends.
  OverlayNetwork& overlay_network(std::string_view what = "this");
  virtual Publisher& publisher() = 0;
  virtual Services& services() = 0;

  /// An `instance` of 0 is any.
  virtual Task<Stream> connect(NodeId peer, std::string service, Instance instance) = 0;
  virtual Task<Presence> find_devices(NodeId peer) = 0;
  /// One that works now, or null.
  virtual Session* find_session(const NodeId& peer, Instance instance) = 0;

  /// Null if the node has none of that type.
  template <class Part>
  Part* extension() const {
    for (const auto& one : extensions()) {
      if (auto* part = dynamic_cast<Part*>(one.get())) return part;
    }
    return nullptr;
  }

  bool closing() const { return reached(Until::closing); }
  bool reached(Until stage) const { return stage_ >= stage; }

  /// Runs `task` as the node's own, so that it ends when the node or the caller is cancelled.
  /// The caller may be on any executor, and must not hold a `NodeLock`.
  static Task<> run_owned(std::shared_ptr<ServiceHost> host, Task<> task,
                          Until until = Until::closing);
  template <class Result>
  static Task<Result> run_owned(std::shared_ptr<ServiceHost> host, Task<Result> task) {
    const std::shared_ptr<std::optional<Result>> result = std::make_shared<CallResult<Result>>();
    return take_result(run_owned(std::move(host), store_result(std::move(task), result)), result);
  }

  const std::shared_ptr<Runtime> runtime;
  /// The state folder, or empty.
  const std::filesystem::path state;
  TaskContext tasks;
  /// Coroutines that may still be writing what a service took before it closed. `close` waits for
  /// them, so each must then end by itself once its peer takes no more.
  TaskGroup deliveries{tasks};
  const Self self;
  /// Called as the node closes, while it can still send.
  std::map<Key, std::function<void()>> closers;

 protected:
  virtual std::span<const std::unique_ptr<Extension>> extensions() const = 0;
  /// Cancels what runs until `stage`, and refuses more of it.
  void enter(Until stage);
  /// Enters `Until::closing`, and calls the closers.
  void begin_closing();

 private:
  friend class ScopedTasks;

  /// None while the node is open.
  std::optional<Until> stage_;
  std::list<ScopedTasks*> scopes_;
};

/// Coroutines that are cancelled with this object or by their node, whichever comes first.
class ScopedTasks {
 public:
  ScopedTasks(std::shared_ptr<ServiceHost> host, Until until);
  ScopedTasks(const ScopedTasks&) = delete;
  ScopedTasks& operator=(const ScopedTasks&) = delete;
  ~ScopedTasks() { host_->scopes_.erase(entry_); }

  /// Takes the lock. Drops `task` if the node is past running it.
  void spawn(Task<> task);

 private:
  friend class ServiceHost;

  std::shared_ptr<ServiceHost> host_;
  Until until_;
  TaskGroup group_;
  std::list<ScopedTasks*>::iterator entry_;
};

/// Calls a coroutine with the node's host and copies of `arguments`, as `run_owned` does.
template <class Operation, class... Arguments>
auto run_on(Node& node, Operation operation, Arguments... arguments) {
  const std::shared_ptr<ServiceHost> host = NodeAccess::host(node);
  return ServiceHost::run_owned(host, operation(*host, std::move(arguments)...));
}

}  // namespace warren::detail
