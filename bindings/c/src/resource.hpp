// What the handle of a node, or of something that a node handed out, stands for.
#pragma once

#include "bindings/c/src/handle_table.hpp"
#include "bindings/c/src/node_thread.hpp"

namespace warren::c {

class Call;

/// But for `thread` and `is_open`, only the node's thread may use it.
class Resource : public Object, public Dependent, public std::enable_shared_from_this<Resource> {
 public:
  const std::shared_ptr<NodeThread>& thread() const { return thread_; }
  bool is_open() const { return open_; }

  /// Attaches it to its node, and makes it visible to other threads.
  void open(std::shared_ptr<NodeThread> thread, ReservedHandle& handle);
  /// Ends the handle, and cancels its calls.
  void close(Ending ending);
  void end_with_node(Ending ending) override { close(ending); }

  /// Those under way.
  std::unordered_set<Call*> calls;

 private:
  /// Ends the C++ object, so that it no longer keeps the node's thread.
  virtual void release(Ending ending) = 0;

  std::shared_ptr<NodeThread> thread_;
  warren_handle handle_ = 0;
  std::atomic<bool> open_ = false;
};

template <class Value>
class Held : public Resource {
 public:
  explicit Held(Value held) : value(std::move(held)) {}

  /// Moved from once the handle has ended, for calls that still unwind.
  Value value;

 private:
  void release(Ending /*ending*/) override {
    [[maybe_unused]] const Value released = std::move(value);
  }
};

template <>
class Held<Stream>;

/// The node is a borrowed one.
inline std::shared_ptr<Held<Node>> find_node(warren_handle handle) {
  return find_as<Held<Node>>(handle, "a node");
}

}  // namespace warren::c
