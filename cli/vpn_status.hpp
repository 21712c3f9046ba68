// The local socket behind `warren vpn --status`.
#pragma once

#include "cli/platform/local_socket.hpp"
#include "commands.hpp"

namespace warren::cli {

/// Where a running `warren vpn` tells its status to processes of its own user. Only one of an ID
/// and a community can hold it.
class StatusSocket {
 public:
  StatusSocket(const asio::any_io_executor& executor, const NodeId& id, const std::string& name);

  /// Never returns.
  asio::awaitable<void> serve(std::function<Json()> status);

 private:
  std::unique_ptr<LocalServer> server_;
};

}  // namespace warren::cli
