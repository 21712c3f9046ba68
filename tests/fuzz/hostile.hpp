#pragma once

#include "lib/sim/src/fabric.hpp"
#include "lib/src/core/node_core.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren::fuzz {

using namespace detail;  // NOLINT(google-build-using-namespace)

/// Ends the run with a report unless it holds.
void require(bool holds, const char* what);

/// Makes choices and messages from a fuzzer's bytes.
class Script {
 public:
  explicit Script(ByteView bytes) : reader_(bytes) {}

  /// Goes on with other bytes, and keeps what it knows.
  void load(ByteView bytes) { reader_ = ByteReader(bytes); }
  bool ended() const { return reader_.rest().empty(); }
  std::uint8_t byte() { return reader_.integer<std::uint8_t>(); }
  /// Up to 1,020 bytes as they are.
  std::string raw();
  /// Those, a known value, or a protobuf message of such. Chance alone never makes a valid key.
  std::string message(int depth = 0);

  /// Adds a value to `known`, unless it is there or that is full.
  void note(std::string value);

  std::vector<std::string> known;
  /// The first is taken from the last request that the hostile node lied about.
  std::vector<std::uint64_t> numbers = {0, 0, 1, 255, 65536, UINT32_MAX, INT64_MAX, UINT64_MAX};

 private:
  ByteReader reader_;
};

/// Teaches the script a node's key, ID, address and signed things.
void learn(Script& script, const Self& self, const Endpoint& address);

/// A simulated node under test, and a real one beside it whose keys the script has.
class Duel {
 public:
  explicit Duel(Script& script);
  Duel(const Duel&) = delete;
  Duel& operator=(const Duel&) = delete;
  ~Duel();

  NodeCore& add(NodeOptions options);
  /// Runs beside the script. A `std::system_error` is an honest way for it to end.
  template <class Result>
  void start(Task<Result> task) {
    tasks_->spawn(drop_result(std::move(task)));
  }
  void send(Method method, std::string body);
  /// Until `finish`, the hostile node answers these from the script.
  void lie_about(Method method);
  void lie_about(Subject subject);
  /// Lets time pass, and then ends the lies.
  void finish(std::uint8_t pause);

  Node& victim() { return nodes_.at(0); }
  Node& hostile() { return nodes_.at(1); }
  NodeCore& core(std::size_t index) { return *NodeAccess::core(nodes_.at(index)); }
  Route route_to_victim() {
    return {{core(0).rpc().mux().addresses().front(), core(0).rpc().mux().local().port}};
  }

  sim::World world;

 private:
  template <class Result>
  static Task<> drop_result(Task<Result> task) {
    co_await std::move(task);
  }

  Script& script_;
  std::deque<Node> nodes_;
  int finished_ = 0;
  std::map<Method, Rpc::Service> true_services_;
  std::map<Subject, Signaling::Handler> true_handlers_;
  std::optional<TaskGroup> tasks_;
};

}  // namespace warren::fuzz

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size);
