#pragma once

#include "lib/sim/src/fabric.hpp"
#include "lib/src/core/node_access.hpp"
#include "sim/attackers.hpp"
#include "sim/sites.hpp"

namespace warren::bench {

using namespace std::chrono_literals;
using detail::Duration;
using detail::Task;

struct Scenario {
  std::size_t nodes = 1000;
  double unreachable = 0.3;
  std::size_t homes = NodeOptions().homes;
  std::size_t distant_homes = NodeOptions().distant_homes;
  std::size_t breadth = NodeOptions().routing_breadth;
  /// Of the reachable nodes, since only they can do harm.
  double hostile = 0;
  Attack attack = Attack::collude;
  bool defences = true;
  /// The median stay of honest nodes. 0 is for ever, which is how long attackers stay.
  double churn_minutes = 0;
  /// From end to end, one way.
  double loss = 0;
  std::uint64_t seed = 1;
  /// On loopback, with firewalls inside the process, in place of the simulator.
  bool real_sockets = false;
  std::function<void(const std::string& stage, std::size_t done, std::size_t total)> progress =
      [](auto&&...) {};
};

/// The share of unreachable nodes at each kind of site.
inline constexpr std::array<std::pair<Site, double>, 7> nat_mix = {
    {{Site::port_restricted, 0.45},
     {Site::masquerade, 0.15},
     {Site::symmetric, 0.15},
     {Site::double_nat, 0.10},
     {Site::address_restricted, 0.05},
     {Site::sequential, 0.05},
     {Site::udp_blocked, 0.05}}};

struct Resident {
  detail::NodeCore& core() const { return *detail::NodeAccess::core(*node); }
  detail::Endpoint address() const {
    return {core().rpc().mux().addresses().front(), core().rpc().mux().local().port};
  }
  bool usable() const { return node && joined && !hostile; }

  /// Empty once it is gone.
  std::optional<Node> node;
  std::optional<sim::Host> host;
  bool reachable = false;
  bool hostile = false;
  bool joined = false;
  /// Calls of `join` that failed.
  std::size_t failed_joins = 0;
  std::uint64_t packets_to_join = 0;
};

/// An overlay of real nodes that each join by the protocol, through five honest bootstrap nodes.
/// A newcomer has the address of one, or under churn of three, since those come and go too.
class Population {
 public:
  explicit Population(Scenario scenario);
  Population(const Population&) = delete;
  Population& operator=(const Population&) = delete;
  ~Population();

  const Scenario& scenario() const { return scenario_; }
  detail::TaskContext& context() { return *context_; }
  detail::Random& random() { return random_; }
  Gang& gang() { return gang_; }
  std::deque<Resident>& residents() { return residents_; }
  /// Null on real sockets.
  sim::World* world() { return world_.get(); }
  detail::Time now() const { return runtime_->now(); }
  Task<> sleep(Duration duration) const { return detail::sleep(*runtime_, duration); }

  void run(Task<> experiment);
  /// Returns when all have joined, and has them come and go from then on if the scenario says so.
  Task<> grow();
  /// It joins in the background.
  Resident& add(bool reachable, bool hostile, const std::optional<Identity>& identity = {});
  /// With no word to anyone.
  void kill(Resident& resident);
  /// A live, honest node that has joined, other than `except`. Throws if there is none.
  Resident& pick(std::optional<bool> reachable = {}, const Resident* except = nullptr);
  /// Waits, and shows progress under that name.
  Task<> wait(std::string stage, Duration duration) const;
  static Network network() { return {"experiment", "", 1}; }
  /// Between two nodes, from their links.
  Duration mean_round_trip() const;

 private:
  Task<> join(Resident& resident);
  Task<> stay(std::size_t position);
  std::vector<std::string> draw_bootstrap(bool hostile);
  Site draw_site();

  Scenario scenario_;
  detail::Random random_;
  Gang gang_;
  std::unique_ptr<sim::World> world_;
  std::unique_ptr<asio::io_context> io_;
  std::shared_ptr<detail::Runtime> runtime_;
  std::optional<detail::TaskContext> context_;
  std::deque<Resident> residents_;
  std::vector<std::string> entry_points_;
  std::set<const detail::SimHost*> hostile_hosts_;
  std::size_t joining_ = 0;
  std::optional<detail::TaskGroup> tasks_;
};

}  // namespace warren::bench
