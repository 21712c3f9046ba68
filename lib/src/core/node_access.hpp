// Access to the private parts of the public classes.
#pragma once

#include <warren/node.hpp>

namespace warren::detail {

class Runtime;
class ServiceHost;

/// The way behind the public classes, for the rest of the library, its tests and its benchmarks.
struct NodeAccess {
  static Node make_node(std::shared_ptr<Runtime> runtime, const NodeOptions& options);
  /// Both throw if the node is moved from.
  static const std::shared_ptr<NodeCore>& core(const Node& node) { return node.core(); }
  static std::shared_ptr<ServiceHost> host(const Node& node);

  template <class Handle>
  static Handle make_handle(std::shared_ptr<Service> service) {
    Handle handle;
    handle.service_ = std::move(service);
    return handle;
  }

  template <class Handle>
  static Handle make_renewed(std::shared_ptr<void> renewal) {
    Handle handle;
    handle.renewal_ = std::move(renewal);
    return handle;
  }

  static Request make_request(const NodeId& peer, std::string data,
                              std::function<void(std::string_view)> reply) {
    Request request;
    request.peer_ = peer;
    request.data_ = std::move(data);
    request.reply_ = std::make_shared<std::function<void(std::string_view)>>(std::move(reply));
    return request;
  }
};

}  // namespace warren::detail
