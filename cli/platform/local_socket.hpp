// A name on this machine at which one process tells others of its user something.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <utility>

#include <asio/awaitable.hpp>

namespace warren::cli {

/// Holds a name, and leaves nothing behind. Each end deals only with its own user and the
/// administrator.
class LocalServer {
 public:
  /// Null if the name is taken.
  static std::unique_ptr<LocalServer> open(const asio::any_io_executor& executor,
                                           const std::string& name);

  LocalServer() = default;
  LocalServer(const LocalServer&) = delete;
  LocalServer& operator=(const LocalServer&) = delete;
  virtual ~LocalServer() = default;

  /// Tells each caller the answer, as far as that needs no waiting. Never returns.
  virtual asio::awaitable<void> serve(std::function<std::string()> answer) = 0;
};

/// Blocks. Up to `max_size` bytes of the answer; empty if nobody gives one.
std::string ask_local_server(const std::string& name, std::size_t max_size);

}  // namespace warren::cli
