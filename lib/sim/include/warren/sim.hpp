#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>

#include <warren/node.hpp>

/// Runs real nodes on a simulated network, with simulated time, on the calling thread. The same
/// seed repeats the same run.
namespace warren::sim {

using Duration = std::chrono::nanoseconds;

/// A host's connection to its network. Each value holds for both directions.
struct Link {
  Duration delay = std::chrono::milliseconds(10);
  /// Up to this much more for each packet, which reorders them.
  Duration jitter{};
  double loss = 0;
  double duplication = 0;
  /// 0 is no limit. Packets that would wait longer than `queue` are dropped.
  std::uint64_t bits_per_second = 0;
  Duration queue = std::chrono::milliseconds(50);
  /// Larger IP packets vanish.
  std::size_t mtu = 1500;
  bool udp_blocked = false;
  /// Nothing passes, as if the cable were pulled further along.
  bool down = false;
};

/// The behaviour of a NAT, in the terms of RFC 4787. The default is a port-restricted cone.
struct NatOptions {
  /// What of the remote endpoint a mapping or a filter depends on.
  enum class Depends : std::uint8_t { on_nothing, on_address, on_address_and_port };
  enum class Ports : std::uint8_t { preserved, sequential, random };

  Depends mapping = Depends::on_nothing;
  Depends filtering = Depends::on_address_and_port;
  Ports ports = Ports::preserved;
  Duration timeout = std::chrono::seconds(30);
  bool hairpinning = false;
  /// New flows are dropped while this many are alive.
  std::size_t max_flows = 65536;
  /// As Linux with no input filter: a packet that came unasked takes the port for its sender.
  bool tracks_unasked = false;

  static NatOptions full_cone();
  static NatOptions symmetric();
};

class World;
}  // namespace warren::sim

namespace warren::detail {
class Fabric;
class NatBox;
struct SimHost;
struct SimAccess;
}  // namespace warren::detail

namespace warren::sim {

/// A NAT and the LAN behind it. A handle, valid as long as its world.
class Nat {
 public:
  /// Forgets every mapping, as a reboot does, and gives other ports from now on.
  void reset() const;
  /// The most flows that were alive at once.
  std::size_t peak_flows() const;

 private:
  friend struct detail::SimAccess;
  detail::NatBox* box_ = nullptr;
};

struct HostOptions {
  /// None puts the host on the Internet.
  std::optional<Nat> behind;
  Link link;
  bool ipv4 = true;
  /// A public address, also behind a NAT.
  bool ipv6 = false;
  /// Lets in only answers to what the host has sent.
  bool firewall = false;
};

/// IP and UDP or TCP headers included.
struct Traffic {
  std::uint64_t packets_sent = 0;
  std::uint64_t packets_received = 0;
  std::uint64_t bytes_sent = 0;
  std::uint64_t bytes_received = 0;
};

/// A machine. A handle, valid as long as its world.
class Host {
 public:
  /// Like the constructor of `Node`. Use a low difficulty: the work is real.
  Node make_node(const NodeOptions& options) const;

  Link& link() const;
  Traffic traffic() const;
  /// Takes a new address there, or on the Internet.
  void move(std::optional<Nat> behind) const;
  /// Runs nothing and hears nothing for that long.
  void suspend(Duration duration) const;
  /// What its clock reads now, in seconds since 1970.
  void set_wall_clock(std::chrono::seconds reading) const;

  friend bool operator==(const Host&, const Host&) = default;

 private:
  friend struct detail::SimAccess;
  detail::SimHost* host_ = nullptr;
};

/// Destroy the nodes before their world.
class World {
 public:
  explicit World(std::uint64_t seed = 1);
  World(const World&) = delete;
  World& operator=(const World&) = delete;
  ~World();

  Nat add_nat(const NatOptions& options = {}, std::optional<Nat> behind = {});
  Host add_host(const HostOptions& options = {});
  /// From now on only packets that `passes` allows arrive. An empty function allows all.
  void set_filter(std::function<bool(Host from, Host to)> passes);

  asio::any_io_executor get_executor();
  /// Since the start.
  Duration now() const;
  /// Asio's own timers run by the real clock, so wait with this or with `Node::sleep`.
  asio::awaitable<void> sleep(Duration duration);
  /// With true, simulated time passes no faster than real time, for code that must use Asio's
  /// timers or other threads. Runs of such code do not repeat exactly.
  void set_real_time(bool real_time);

  /// Runs the world until `task` ends, and rethrows what it throws. After `limit` of simulated time
  /// it cancels the task and throws `timed_out`.
  void run(asio::awaitable<void> task, Duration limit = std::chrono::hours(24));
  void run_for(Duration duration);

 private:
  friend struct detail::SimAccess;
  std::unique_ptr<detail::Fabric> fabric_;
};

}  // namespace warren::sim
