// Path selection: probes all paths to one peer and picks the one that carries QUIC.
#pragma once

#include <warren/path.hpp>

#include "transport/src/mux/fragmenter.hpp"
#include "transport/src/mux/packet_mux.hpp"
#include "transport/src/mux/replay_window.hpp"
#include "transport/src/path/path_mtu.hpp"
#include "transport/src/runtime/async_event.hpp"

namespace warren::detail {

/// The session above a link.
class LinkUser {
 public:
  virtual void on_payload(ByteView payload) = 0;
  virtual void on_batch_end() = 0;
  /// Packets pass now that did not before. `moved` means another path, with another capacity.
  virtual void on_path_restored(bool moved) = 0;
  /// From when on what it has sent, and repeated, has gone unacknowledged for too long to be lost
  /// by chance. `never` if it awaits nothing.
  virtual Time stall_time() const = 0;
  /// Nothing has been heard for the whole outage timeout.
  virtual void on_link_lost() = 0;

 protected:
  ~LinkUser() = default;
};

/// The path layer: all real paths to one running peer, behind one stable way to send. It probes
/// them and picks one. The end that dialled leads that choice, so that both keep the same path.
class Link final : private ChannelSink {
 public:
  static constexpr std::size_t max_paths = 8;

  Link(PacketMux& mux, bool initiator, Duration outage_timeout);
  Link(const Link&) = delete;
  Link& operator=(const Link&) = delete;
  ~Link();

  Channel channel() const { return channel_; }
  /// Nothing passes before this. `secret` is known to the two ends alone, and new for this link.
  void bind(const Key& secret, Channel remote_channel);
  bool bound() const { return remote_channel_ != 0; }
  void set_user(LinkUser* user) { user_ = user; }
  /// It pings often enough for the shortest, and is lost after the longest. Both begin as the
  /// usual.
  void set_outage_timeouts(Duration shortest, Duration longest);
  Duration usual_outage_timeout() const { return usual_outage_timeout_; }
  /// When the peer last showed that it is there.
  Time last_heard() const { return last_heard_; }
  /// Whether a direct path may be learnt from the peer's probes.
  void allow_direct(bool allow) { allow_direct_ = allow; }

  /// Adds a route on which the peer has just shown itself. With a `circuit` other than the
  /// peer's own channel it leads to a relay. `lease` is dropped together with the path.
  void add_path(const Route& route, Channel circuit, Duration rtt,
                std::shared_ptr<void> lease = {});
  void remove_path(const Route& route);
  /// Sends one probe. If it arrives, both ends test the route and may adopt it.
  void punch(const Route& route, int ttl = 0);
  /// Tests the paths now, because the network may have changed.
  void check();
  /// The peer has acknowledged a payload, so the path in use carries more than probes.
  void note_delivery();
  /// Drops every path and stops probing.
  void close();

  /// Whether a probe came back on `route`, and it has not gone silent since.
  bool works(const Route& route) const;
  /// Whether the relay there has lately passed probes and no payloads. Its path counts as dead, but
  /// stays in use while there is no other.
  bool is_stalled(const Route& route) const;
  bool has_circuit(Channel circuit) const;
  bool alive() const;
  /// One that is far slower than a working relay does not count.
  bool has_direct(bool tcp_counts) const;
  /// Notified when any of the above may have changed.
  AsyncEvent& changed() { return changed_; }
  /// It was given packets to send in the last moments.
  bool busy() const { return runtime_.now() < busy_until_; }
  Path path() const;
  Duration rtt() const;

  /// The largest payload that travels whole.
  std::size_t payload_size() const;
  /// `packets` are `segment` bytes apart, each with room for a channel header before its payload.
  void send(ByteSpan packets, std::size_t segment);

 private:
  enum class Health : std::uint8_t { good, doubtful, dead, untested };
  enum class ProbeType : std::uint8_t { ping, pong, punch };
  enum class Change : std::uint8_t { none, revived, moved };

  struct PathState {
    Health health(Time now) const;
    /// Lower is better.
    int rank() const;
    /// The round trip with no queue. The path in use fills its own, and a spare's stays empty.
    Duration base_rtt() const { return answered ? least_rtt : rtt; }

    Route route;
    Channel out = 0;
    bool relayed = false;
    std::shared_ptr<void> lease;
    /// Random, so that only a receiver on this route can answer its pings.
    std::uint64_t challenge = 0;
    bool usable = false;
    bool answered = false;
    /// The initiator said that it uses this path.
    bool chosen = false;
    Duration rtt{};
    Duration least_rtt{};
    std::size_t pongs = 0;
    Time last_ping{};
    Time unanswered_since = never;
    /// When either end last showed that it wants this path.
    Time last_wanted{};
    /// When the peer last showed that it works.
    Time last_proof{};
    Time stalled_until{};
    PathMtu size;
  };

  struct Probe {
    ProbeType type = ProbeType::ping;
    bool chosen = false;
    std::uint64_t challenge = 0;
    /// The pinger's clock and the ping's size, which the pong repeats.
    std::uint64_t stamp = 0;
    std::size_t size = 0;
  };

  void on_packet(Channel channel, const Route& from, ByteSpan packet) override;
  void on_batch_end() override;

  PathState* find(const Route& route) const;
  PathState* insert(const Route& route);
  void erase(const PathState* state);
  /// Whether a path of a worse rank is so much quicker that rank should not count.
  bool too_slow(const PathState& state, Time now) const;
  void choose(Time now);
  void tick();
  void schedule(Time now);
  Time next_ping(const PathState& state, Time now) const;

  void ping(PathState& state, Time now);
  void ping_spares(Time now);
  void send_probe(const Route& route, Channel out, const Probe& probe, int ttl = 0);
  void on_probe(const Route& from, ByteSpan packet);
  void on_ping(const Route& from, const Probe& probe);
  void on_pong(const Probe& probe);

  // In link_stalls.cpp.
  Time stalled_until(const Route& route) const;
  void note_stall(PathState& state, Time now);

  PacketMux& mux_;
  Runtime& runtime_;
  bool initiator_;
  bool allow_direct_ = true;
  Duration usual_outage_timeout_;
  Duration shortest_outage_timeout_;
  Duration outage_timeout_;
  Channel channel_;
  Channel remote_channel_ = 0;
  Key send_key_{};
  Key receive_key_{};
  std::uint64_t probes_sent_ = 0;
  /// Wide, since the probes of a port search overtake pings on a slow relay.
  ReplayWindow<1024> probes_seen_;
  LinkUser* user_ = nullptr;

  std::vector<std::unique_ptr<PathState>> paths_;
  PathState* active_ = nullptr;
  /// Outlasts the paths, so that two hostile relays cannot take turns. At most `max_paths`.
  std::vector<std::pair<Route, Time>> stalls_;
  bool was_alive_ = false;
  /// What the user has yet to hear of.
  Change untold_ = Change::none;
  /// In the batch that is being received.
  bool has_payloads_ = false;
  Time last_heard_;
  Time busy_until_{};
  Fragmenter fragmenter_;
  Timer timer_;
  AsyncEvent changed_;
};

}  // namespace warren::detail
