// The interface to clocks, randomness, sockets and threads, real or simulated.
#pragma once

#include <memory>
#include <system_error>
#include <utility>

#include <asio/any_io_executor.hpp>

#include "crypto/src/primitives.hpp"
#include "transport/src/runtime/address.hpp"
#include "transport/src/runtime/coroutine.hpp"
#include "transport/src/runtime/monitor.hpp"
#include "transport/src/runtime/serializer.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// Datagrams of one flow, back to back. All have `segment` bytes, but the last may have fewer.
struct PacketBatch {
  Endpoint remote;
  /// The address of this host that the flow uses; unspecified lets the system choose.
  Address local;
  ByteSpan bytes;
  std::size_t segment = 0;
  /// For sending; 0 is the system's default.
  int ttl = 0;

  template <class Visit>
  void for_each(Visit visit) const {
    for (std::size_t at = 0; at < bytes.size(); at += segment) {
      visit(bytes.subspan(at, std::min(segment, bytes.size() - at)));
    }
  }
};

/// The most that one batch may hold, which is what the kernel segments in one call.
inline constexpr std::size_t max_batch_bytes = 65000;
inline constexpr std::size_t max_batch_segments = 64;

/// Of a tunnel's device. It also tells other processes whose device that is.
inline constexpr std::size_t tunnel_mtu = 1376;

/// Destroying any of these ends its callbacks, and may happen inside one.
class Resource {
 public:
  Resource() = default;
  Resource(const Resource&) = delete;
  Resource& operator=(const Resource&) = delete;
  virtual ~Resource() = default;
};

class UdpSocket : public Resource {
 public:
  /// The batches may be changed in place, and last until the call returns.
  using Receiver = std::function<void(std::span<const PacketBatch>)>;

  virtual Endpoint local() const = 0;
  /// Never blocks: what cannot be sent is lost, as it could be anywhere on the way. Returns an
  /// error only if the system refuses the destination itself, for want of a route or by a rule.
  virtual std::error_code send(const PacketBatch& batch) = 0;
};

class TcpConnection : public Resource {
 public:
  /// Gets bytes as they come, then an empty view when the connection ends.
  using Receiver = std::function<void(ByteView)>;

  virtual void start(Receiver receiver) = 0;
  virtual void send(ByteView bytes) = 0;
  /// The bytes accepted by `send` that the system has not taken yet.
  virtual std::size_t backlog() const = 0;
  /// 0 if unknown.
  virtual std::uint16_t local_port() const = 0;
};

/// The only way to clocks, randomness, sockets and threads. Each node has its own, and uses it
/// under its lock alone.
class Runtime : public Resource {
 public:
  using Acceptor = std::function<void(std::unique_ptr<TcpConnection>, const Endpoint& remote)>;

  virtual const std::shared_ptr<Serializer>& serializer() = 0;
  /// Runs handlers under the lock. The simulator, which has one thread, spares them that.
  virtual asio::any_io_executor executor() = 0;
  /// Monotonic, and counts the time asleep.
  virtual Time now() = 0;
  /// Since 1970, if the clock is right; it may be far off.
  virtual std::chrono::milliseconds wall_time() = 0;
  std::chrono::seconds wall_clock() {
    return std::chrono::floor<std::chrono::seconds>(wall_time());
  }
  virtual TimerQueue& timers() = 0;
  /// Forgets the wake-ups of cancelled timers, so that a closed node leaves the executor no work.
  virtual void rest() = 0;
  virtual Random& random() = 0;

  /// `[::]` takes both families. Throws `std::system_error`.
  virtual std::unique_ptr<UdpSocket> open_udp(const Endpoint& local, UdpSocket::Receiver) = 0;
  /// Hears an IPv4 multicast group on every interface, beside other programs. Null if impossible.
  virtual std::unique_ptr<Resource> join_group(const Endpoint& group, UdpSocket::Receiver) = 0;
  /// Throws `std::system_error`.
  virtual std::unique_ptr<Resource> listen_tcp(const Endpoint& local, Acceptor acceptor) = 0;
  /// Bytes may be sent at once. A failure shows as the end of the connection.
  virtual std::unique_ptr<TcpConnection> connect_tcp(const Address& local,
                                                     const Endpoint& remote) = 0;

  /// The usable addresses of this host, without loopback.
  virtual std::vector<Address> local_addresses() = 0;
  /// The networks of the devices that Warren's tunnels have on this host, in any process.
  virtual std::vector<Prefix> tunnel_networks() { return {}; }
  /// The IPv4 router that port mapping may talk to with the system's sockets, if there is one.
  virtual std::optional<Address> gateway() = 0;
  /// Calls back when addresses or routes may have changed.
  virtual std::unique_ptr<Resource> watch_network(std::function<void()> on_change) = 0;
  /// Empty if the name is unknown.
  virtual Task<std::vector<Address>> resolve(std::string name) = 0;

  /// Runs a blocking call away from the executor, and rethrows what it throws. A cancelled caller
  /// does not wait, so `work` must own all that it touches.
  virtual Task<> offload(std::function<void()> work) = 0;

  /// Here because every part of a node has its runtime at hand.
  Monitor monitor;
};

std::shared_ptr<Runtime> make_system_runtime(const asio::any_io_executor& executor);

}  // namespace warren::detail
