// The relay: forwards encrypted packets between two nodes that have no direct path.
#pragma once

#include <map>

#include "transport/src/rpc/rpc.hpp"

namespace warren::detail {

/// Forwards opaque packets over circuits that both ends agreed to. Each end sends to a channel of
/// the relay, which puts the other end's channel in its place.
class Relay final : private ChannelSink {
 public:
  /// So that neither one caller nor one client takes them all.
  static constexpr std::size_t max_per_node = 256;

  struct End {
    NodeId id;
    Route route;
    /// The end's own. 0 until it has agreed.
    Channel channel = 0;
  };

  struct Entries {
    Channel caller = 0;
    Channel client = 0;
  };

  /// `max_rate` is in bytes a second over all circuits; 0 is no limit.
  Relay(PacketMux& mux, std::size_t max_circuits, std::uint64_t max_rate);

  /// The channels by which the ends would enter; the same again for a repeated request. None if
  /// the relay is full.
  std::optional<Entries> propose(const End& caller, const End& client, Instance client_instance);
  /// The client's answer. With a channel of 0 it declines.
  bool confirm(Channel caller_entry, Channel client_channel);
  void release(Channel entry, const NodeId& by);
  /// Every circuit with an end there.
  void release_all(const Route& route);

  /// Counts a packet against the rate. False if it is to be dropped.
  bool pay_for(std::size_t bytes, bool small_probe);

  std::size_t circuits() const { return by_request_.size(); }
  bool full() const { return circuits() >= max_circuits_; }
  void close() { sweeper_.cancel(); }

 private:
  using Request = std::tuple<NodeId, Channel, Instance>;

  struct Circuit {
    Request request;
    std::array<End, 2> ends;
    std::array<Channel, 2> entries;
    Time expires;
    bool used = false;
  };

  void on_packet(Channel channel, const Route& from, ByteSpan packet) override;
  void remove(const Circuit& circuit);
  void sweep();

  PacketMux& mux_;
  std::size_t max_circuits_;
  std::uint64_t max_rate_;
  /// The time at which the bytes forwarded so far will have been earned.
  Time paid_until_{};
  std::map<Request, Circuit> by_request_;
  absl::flat_hash_map<Channel, Circuit*> by_entry_;
  std::map<NodeId, std::size_t> per_node_;
  Timer sweeper_;
};

}  // namespace warren::detail
