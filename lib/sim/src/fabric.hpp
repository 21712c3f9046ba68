// The simulator's network and event queue.
#pragma once

#include <deque>
#include <list>

#include <absl/container/flat_hash_map.h>

#include "lib/sim/src/event_loop.hpp"
#include "lib/sim/src/nat_box.hpp"

namespace warren::detail {

struct SimHost {
  Fabric* fabric = nullptr;
  sim::HostOptions options;
  NatBox* nat = nullptr;
  Address v4;
  Address v6;
  sim::Traffic traffic;
  Time asleep_until{};
  /// The wall clock's reading at time zero.
  std::chrono::seconds wall_clock_base{};
  /// When each direction of the link is next free.
  Time up_free{};
  Time down_free{};

  std::map<std::uint16_t, UdpSocket::Receiver> udp;
  std::list<std::pair<Endpoint, UdpSocket::Receiver>> groups;
  std::map<std::uint16_t, Runtime::Acceptor> tcp;
  std::list<std::function<void()>> watchers;
  /// For the firewall: when each flow expires.
  std::map<std::pair<std::uint16_t, Endpoint>, Time> flows;
  /// Counts moves, which break TCP connections.
  std::uint32_t moves = 0;
};

struct SimPacket {
  Endpoint from;
  Endpoint to;
  Bytes bytes;
};

/// The simulated network and its clock.
class Fabric {
 public:
  /// Not zero, which some timers take for "never set".
  static constexpr Time start{1h};

  explicit Fabric(std::uint64_t seed);

  EventLoop& loop() { return loop_; }
  Time now() const { return now_; }
  Random& random() { return random_; }
  /// For waiting outside any node.
  Runtime& own_runtime() { return *own_runtime_; }

  void at(Time time, std::function<void()> action);
  /// Runs handlers and events until `done`, or until `limit` is the time. False in that case.
  bool run(const std::function<bool()>& done, Time limit);

  NatBox& add_nat(const sim::NatOptions& options, NatBox* parent);
  SimHost& add_host(const sim::HostOptions& options, NatBox* nat);
  /// Gives the host new addresses, behind `nat` or on the Internet.
  void place(SimHost& host, NatBox* nat);

  void send(SimHost& sender, SimPacket packet, int ttl);
  /// The host at this address on the Internet, or on the LAN of `from`.
  SimHost* host_at(const SimHost& from, const Address& address) const;
  /// Whether packets pass between the two now, NATs and firewalls aside.
  bool connected(SimHost& from, SimHost& to) const;
  /// As if from the Internet, with any source.
  void inject(SimPacket packet);

  std::function<bool(SimHost& from, SimHost& to)> filter;
  /// Sees each UDP packet as it leaves its host, or enters the Internet if it is bound there. It
  /// may change the packet, or drop it by returning false.
  std::function<bool(SimHost& sender, SimPacket&)> tap;
  /// Called after each handler of the executor.
  std::function<void()> between_handlers;
  bool real_time = false;

 private:
  struct Event {
    Time time;
    std::uint64_t order;
    std::function<void()> action;
    bool operator>(const Event& other) const {
      return std::tie(time, order) > std::tie(other.time, other.order);
    }
  };
  /// What has an address: a host, or the outside of a NAT.
  struct Station {
    SimHost* host = nullptr;
    NatBox* nat = nullptr;
    /// The NAT on whose LAN it is; null for the Internet.
    NatBox* lan = nullptr;
  };

  /// Lets some real time pass. True once `time` has come, and no handler has run meanwhile.
  bool wait_in_real_time(Time time);
  Address next_v4(bool is_public);
  const Station* station_at(const Address& address, const NatBox* lan) const;
  /// When a packet is through one direction of a link, or none if it is lost.
  std::optional<Time> cross(const sim::Link& link, Time& free, std::size_t size);
  void travel(SimHost* sender, NatBox* lan, SimPacket packet, int ttl, Time arrival);
  void descend(SimHost* sender, NatBox* lan, SimPacket packet, int ttl);
  void hand_over(SimHost& host, SimPacket& packet);

  Time now_ = start;
  Random random_;
  std::vector<Event> events_;
  std::uint64_t next_order_ = 0;
  std::deque<NatBox> nats_;
  std::deque<SimHost> hosts_;
  absl::flat_hash_map<Endpoint, Station> stations_;
  std::uint32_t public_addresses_ = 0;
  std::uint32_t private_addresses_ = 0;
  SimHost own_host_{this};
  std::shared_ptr<Runtime> own_runtime_;
  /// The last, since its handlers hold nodes that use all of the above.
  EventLoop loop_;
};

std::shared_ptr<Runtime> make_sim_runtime(SimHost& host);

/// The way behind the simulator's handles.
struct SimAccess {
  static Fabric& fabric(sim::World& world) { return *world.fabric_; }
  static SimHost& host(const sim::Host& handle) { return *handle.host_; }
  static NatBox* box(const std::optional<sim::Nat>& handle) {
    return handle ? handle->box_ : nullptr;
  }

  static sim::Host handle(SimHost& host) {
    sim::Host made;
    made.host_ = &host;
    return made;
  }

  static sim::Nat handle(NatBox& box) {
    sim::Nat made;
    made.box_ = &box;
    return made;
  }
};

}  // namespace warren::detail
