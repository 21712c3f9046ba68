// A node, the thread that runs it, and the order in which they end.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <unordered_set>
#include <utility>

#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/steady_timer.hpp>

#include <warren/node.hpp>

namespace warren::c {

using Task = asio::awaitable<void>;

enum class Ending : std::uint8_t { graceful, abrupt };

/// A handle or a socket of a node. It detaches itself when it has ended.
class Dependent {
 public:
  /// Only a graceful end may take time, and an abrupt one may follow it.
  virtual void end_with_node(Ending ending) = 0;

 protected:
  ~Dependent() = default;
};

/// The binding's state of a node is used only on this thread, and so needs no lock.
class NodeThread {
 public:
  /// Throws as the constructor of `Node` does.
  static std::shared_ptr<NodeThread> start(const NodeOptions& options);
  explicit NodeThread(const NodeOptions& options);
  NodeThread(const NodeThread&) = delete;
  NodeThread& operator=(const NodeThread&) = delete;
  ~NodeThread();

  // For other threads.

  /// Runs functions in order. False, and it never runs, if the node has ended.
  bool post(std::function<void()> function);
  void join();
  /// Ends the node at once, and joins.
  void abort();
  /// For `exit`: tells the peers and joins, but wakes no thread that waits in a call.
  void halt();
  bool halted() const { return halted_; }

  // For its own thread.

  asio::io_context::executor_type executor() { return io_.get_executor(); }
  Node borrow_node() { return node_->borrow(); }
  bool closing() const { return closing_; }
  void attach(std::shared_ptr<Dependent> dependent);
  void detach(const std::shared_ptr<Dependent>& dependent);
  /// Ends the dependents gracefully, and then the node. `end` must follow, whatever comes of it.
  Task deliver();
  /// Ends all that is left. `last` is the last thing that the thread does.
  void end(std::function<void()> last = nullptr);

 private:
  void run();
  void end_dependents(Ending ending);
  void refuse_posts();

  asio::io_context io_{1};
  asio::executor_work_guard<asio::io_context::executor_type> work_{io_.get_executor()};
  std::optional<Node> node_;
  std::unordered_set<std::shared_ptr<Dependent>> dependents_;
  asio::steady_timer all_detached_{io_, asio::steady_timer::time_point::max()};
  bool closing_ = false;
  std::function<void()> last_;

  std::atomic<bool> halted_ = false;
  std::mutex post_mutex_;
  bool takes_posts_ = true;
  std::mutex join_mutex_;
  std::thread thread_;
};

}  // namespace warren::c
