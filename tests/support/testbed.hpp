#pragma once

#include <list>

#include <gtest/gtest.h>

#include "lib/sim/src/fabric.hpp"
#include "lib/src/core/node_access.hpp"
#include "lib/src/core/node_core.hpp"
#include "nat/src/network/overlay_network.hpp"
#include "sim/sites.hpp"

namespace warren::test {

using namespace detail;  // NOLINT(google-build-using-namespace)

using bench::Site;

struct Member {
  NodeCore& core() const { return *NodeAccess::core(node); }
  NodeId id() const { return node.id(); }

  sim::Host host;
  std::optional<sim::Nat> nat;
  Node node;
};

/// A coroutine that runs beside the test.
class Job {
 public:
  bool ended() const { return state_->ended; }
  /// What it threw.
  std::error_code error() const { return state_->error; }
  const std::string& message() const { return state_->message; }
  void cancel() const { state_->cancellation.emit(asio::cancellation_type::terminal); }

  static Job start(const asio::any_io_executor& executor, Task<> task);

 private:
  struct State {
    asio::cancellation_signal cancellation;
    bool ended = false;
    std::error_code error;
    std::string message;
  };
  std::shared_ptr<State> state_ = std::make_shared<State>();
};

template <class T>
Task<> keep(Task<T> task, std::optional<T>& result) {
  result.emplace(co_await std::move(task));
}

template <class T>
Task<> discard(Task<T> task) {
  co_await std::move(task);
}

/// The code of the `std::system_error` that `action` throws, or none.
template <class Action>
std::error_code error_from(Action action) {
  try {
    action();
  } catch (const std::system_error& error) {
    return error.code();
  }
  return {};
}

/// A simulated overlay, driven from plain test code: each call runs the world until it is done.
class Testbed {
 public:
  explicit Testbed(std::size_t router_count = 5, std::uint64_t seed = 1);
  Testbed(const Testbed&) = delete;
  Testbed& operator=(const Testbed&) = delete;
  ~Testbed();

  /// Options that join this overlay.
  NodeOptions options() const;
  sim::HostOptions site(Site kind) { return bench::make_site(world, kind); }
  /// These two make a node and join it.
  Member& add(Site kind = Site::port_restricted) { return add(site(kind), options()); }
  Member& add(const sim::HostOptions& where, const NodeOptions& node_options);
  Member& add_unjoined(const sim::HostOptions& where, const NodeOptions& node_options);
  Member& router(std::size_t index) { return *routers.at(index); }
  Member& member(const NodeId& id);
  /// The router through which a path is relayed.
  Member& relay_of(const Path& path);
  /// Every copy of that kind on any router's record store.
  std::vector<Item> stored_items(ItemKind kind) const;
  /// Ends the node with no word to anyone.
  void kill(Member& victim);

  template <class T>
  T wait(Task<T> task) {
    std::optional<T> result;
    world.run(keep(std::move(task), result), 10min);
    return std::move(result).value();
  }
  void wait(Task<> task) { world.run(std::move(task), 10min); }
  template <class T>
  Job start(Task<T> task) {
    jobs_.push_back(Job::start(world.get_executor(), discard(std::move(task))));
    return jobs_.back();
  }
  /// Runs the task to its end, and returns how that went.
  template <class T>
  Job finish(Task<T> task) {
    Job job = start(std::move(task));
    EXPECT_TRUE(run_until([&job] { return job.ended(); }, 10min));
    return job;
  }
  bool run_until(const std::function<bool()>& done, Duration limit);
  Fabric& fabric() { return SimAccess::fabric(world); }

  /// Echoes every stream of the service "echo".
  void serve_echo(Member& server);
  /// Sends `text` on a new stream, and returns what comes back.
  std::string echo(Member& client, const NodeId& server, const std::string& text = "hello");
  /// Both ends of a new stream.
  std::pair<Stream, Stream> pair(Member& client, Member& server);
  void write(Stream& stream, std::string text);
  std::string read(Stream& stream, std::size_t size);

  sim::World world;
  std::vector<Member*> routers;

 private:
  Task<> echo_all(Listener listener);

  std::list<Member> members_;
  std::vector<Job> jobs_;
};

Task<> write_all(Stream& stream, std::string text);
Task<std::string> read_exactly(Stream& stream, std::size_t size);
Task<std::string> read_to_end(Stream& stream);
/// Bytes that differ with the seed and do not repeat.
std::string noise(std::size_t size, std::uint64_t seed = 0);

/// A transfer that goes on beside the test, and whose every byte is checked.
class Flow {
 public:
  Flow(Testbed& bed, Member& sender, Member& receiver);
  Flow(const Flow&) = delete;
  Flow& operator=(const Flow&) = delete;
  ~Flow();

  Path path() const { return streams_.first.path(); }
  bool direct() const { return path().kind == Path::Kind::direct; }
  bool becomes_direct(Duration limit);
  /// The longest time from now on in which nothing arrives, while a megabyte more does.
  Duration stall_from_now();
  /// Ends the stream. True if all that was written arrived as it was.
  bool finish_intact();

 private:
  Task<> write();
  Task<> read();

  Testbed& bed_;
  std::pair<Stream, Stream> streams_;
  std::uint64_t written_ = 0;
  std::uint64_t read_ = 0;
  bool stopping_ = false;
  bool intact_ = true;
  Duration last_arrival_{};
  Duration longest_gap_{};
  Job writer_;
  Job reader_;
};

/// A folder that is removed at the end of the test.
class Scratch {
 public:
  Scratch();
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch();

  std::filesystem::path operator/(const std::filesystem::path& name) const { return root_ / name; }
  /// Makes the folders on the way too.
  std::filesystem::path write(const std::filesystem::path& name, std::string_view content) const;
  std::string read(const std::filesystem::path& name) const;

 private:
  std::filesystem::path root_;
};

/// Whether files have what Windows lacks: permission bits, links, pipes, holes and any name.
#ifdef _WIN32
inline constexpr bool has_posix_files = false;
#else
inline constexpr bool has_posix_files = true;
#endif
#define NEEDS_POSIX_FILES() \
  if (!has_posix_files) GTEST_SKIP() << "this system's files are not those of POSIX"

/// Makes a named pipe, on a system that has them among its files.
void make_pipe(const std::filesystem::path& path);

}  // namespace warren::test
