// What the handle of a node, or of something that a node handed out, stands for.
#pragma once

#include "bindings/c/src/handle_table.hpp"
#include "bindings/c/src/node_thread.hpp"

namespace warren::c {

class Call;

/// But for `thread`, only the node's thread may use it.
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
  /// Destroys the C++ object, which must not outlive the node's thread.
  virtual void release(Ending ending) = 0;

  std::shared_ptr<NodeThread> thread_;
  warren_handle handle_ = 0;
  bool open_ = false;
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
class Held<Stream> : public Resource {
 public:
  explicit Held(Stream held) : value(std::move(held)) {}

  /// A stream that the program has not finished must not look whole to its peer.
  void end_with_node(Ending ending) override { close(shut_down ? ending : Ending::abrupt); }

  Stream value;
  bool reading = false;
  bool writing = false;
  bool shut_down = false;

 private:
  void release(Ending ending) override {
    if (ending == Ending::abrupt) value.abort();
    value = Stream();
  }
};

/// The node is a borrowed one.
inline std::shared_ptr<Held<Node>> find_node(warren_handle handle) {
  return find_as<Held<Node>>(handle, "a node");
}

inline std::shared_ptr<Held<Stream>> find_stream(warren_handle handle) {
  return find_as<Held<Stream>>(handle, "a stream");
}

}  // namespace warren::c
