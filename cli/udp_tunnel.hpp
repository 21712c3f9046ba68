// What `expose --udp` and `forward --udp` share: the packets' way from one to the other.
#pragma once

#include <map>
#include <memory>

#include <asio/steady_timer.hpp>

#include "cli/udp_queue.hpp"
#include "cli/udp_wire.hpp"
#include "commands.hpp"

namespace warren::cli {

/// Room for any UDP datagram.
inline constexpr std::size_t udp_buffer_size = 1 << 16;
/// Datagrams to take from one socket before other work has a turn.
inline constexpr int udp_read_burst = 32;
/// How often idle flows are looked for.
inline constexpr std::chrono::seconds udp_sweep_interval(1);

/// Runs a member coroutine, and keeps its object alive until that has unwound.
template <class Object>
asio::awaitable<void> run_member(std::shared_ptr<Object> object,
                                 asio::awaitable<void> (Object::*work)()) {
  co_await std::invoke(work, *object);
}

/// Wakes the one coroutine that waits on it.
class Wakeup {
 public:
  explicit Wakeup(const asio::any_io_executor& executor) : timer_(executor) {}

  asio::awaitable<void> wait(Clock::time_point limit = Clock::time_point::max());
  void notify() { timer_.cancel(); }

 private:
  asio::steady_timer timer_;
};

/// Notes that strangers or traffic can cause: each text at most once a minute, and 16 in all.
class ThrottledNotes {
 public:
  explicit ThrottledNotes(Output& output) : output_(output) {}

  void note(const std::string& text);

 private:
  Output& output_;
  std::map<std::string, Clock::time_point> told_;
};

/// A node's datagram socket for one UDP service.
class UdpChannel {
 public:
  UdpChannel(Node& node, const std::string& service);

  Node& node() { return node_; }
  /// For streams too. It differs from the user's, which a TCP service may have as well.
  const std::string& name() const { return name_; }
  DatagramSocket& socket() { return socket_; }
  /// A datagram is addressed to an ID. If that has several sessions, it may reach another process.
  bool has_one_session(const NodeId& peer);
  /// For when a session may just have begun.
  void recount_sessions() { next_count_ = {}; }

 private:
  Node node_;
  std::string name_;
  DatagramSocket socket_;
  std::map<NodeId, int> sessions_;
  Clock::time_point next_count_;
};

/// Reads one side's part of the greeting. Aborts the stream if that takes too long.
asio::awaitable<std::string> read_udp_greeting(std::shared_ptr<Stream> stream, std::size_t size);

/// One end of the way between a `forward` and an `expose`. It outlasts its streams. Packets go as
/// datagrams; the stream takes those that datagrams cannot, and shows whether the peer is there.
class UdpTunnel : public std::enable_shared_from_this<UdpTunnel> {
 public:
  using Deliver = std::function<void(const UdpPacket&)>;

  UdpTunnel(std::shared_ptr<UdpChannel> channel, const NodeId& peer, TunnelId id, Deliver deliver);

  /// Takes a stream in place of any earlier one. It first writes what is left of the greeting.
  void attach(std::shared_ptr<Stream> stream, std::string greeting = {});
  /// Ends the stream, if there is one. Until then an attached tunnel keeps itself alive.
  void detach();
  bool attached() const { return stream_ != nullptr; }

  /// Never waits. A packet is dropped if there is no room, or once it is stale.
  void send(UdpPacket packet);
  void on_fragment(const UdpFragment& fragment);
  void ping() { send_frame(UdpFrame::Kind::ping); }

  /// Whether a packet waits that is still worth a new stream.
  bool has_waiting() const { return queue_.has_fresh(Clock::now()); }
  /// Since when nothing has come back for a packet that it was given.
  std::optional<Clock::time_point> unanswered_since() const { return unanswered_since_; }
  Clock::duration round_trip() const { return stream_ ? stream_->path().rtt : Clock::duration(); }
  /// Notified when the stream ends, and when `has_waiting` or `unanswered_since` may have begun.
  Wakeup& changed() { return changed_; }

 private:
  using Work = asio::awaitable<void> (UdpTunnel::*)(Stream&);

  static asio::awaitable<void> run(std::shared_ptr<UdpTunnel> self, std::shared_ptr<Stream> stream,
                                   Work work);
  asio::awaitable<void> read_frames(Stream& stream);
  asio::awaitable<void> write_packets(Stream& stream);
  asio::awaitable<void> write_packet(Stream& stream, UdpPacket packet);
  void on_stream_data();
  void send_frame(UdpFrame::Kind kind);

  std::shared_ptr<UdpChannel> channel_;
  NodeId peer_;
  TunnelId id_;
  Deliver deliver_;
  std::shared_ptr<Stream> stream_;
  Clock::time_point attached_at_;
  UdpQueue queue_;
  /// For the stream, ahead of the queue: the end of the greeting, a ping or a pong.
  std::string urgent_;
  Clock::time_point next_pong_;
  std::uint32_t serial_ = 0;
  UdpReassembler reassembler_;
  std::optional<Clock::time_point> unanswered_since_;
  Wakeup queued_;
  Wakeup changed_;
  TaskScope tasks_;
};

}  // namespace warren::cli
