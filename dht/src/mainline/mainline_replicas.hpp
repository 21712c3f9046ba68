// Reads and writes at the Mainline nodes closest to one target.
#pragma once

#include "dht/src/mainline/mainline_lookup.hpp"

namespace warren::detail {

/// Nothing is pushed in Mainline, so a reader polls. This keeps the nodes that a lookup found, and
/// their tokens, so that a poll costs a packet or two and a write one round trip.
class MainlineReplicas {
 public:
  /// Peers of an info-hash (BEP 5), or a mutable item (BEP 44).
  enum class Kind : std::uint8_t { peers, item };

  static constexpr std::size_t all = SIZE_MAX;

  /// `on_reply` sees every answer to a read. It must not destroy this object.
  MainlineReplicas(MainlineClient& client, Kind kind, const NodeId& target,
                   std::function<void(const KrpcReply&)> on_reply);

  /// Reads from the next `count` of them, or starts a lookup if they are too old or too few.
  void poll(std::size_t count);
  /// Until the lookup has ended, and the reads are answered or slow.
  Task<> settle();
  /// `arguments` is called for each try, after the reads that it needed. False if nobody took it.
  Task<bool> write(std::function<BencodeDictionary()> arguments);

  bool empty() const { return replicas_.empty(); }
  /// Notified at each reply, and at the end of a lookup.
  AsyncEvent& changed() { return changed_; }

  /// Sent with each read.
  BencodeDictionary read_arguments;

 private:
  struct Replica {
    MainlineLookup::Replica node;
    Time token_time{};
    /// Of the read under way.
    Time asked = never;
    int misses = 0;
    std::shared_ptr<void> read;
  };

  bool looking_up() const { return lookup_ && !lookup_->ended(); }
  bool lookup_due() const;
  const char* read_method() const { return kind_ == Kind::peers ? "get_peers" : "get"; }
  void take_lookup();
  void on_read(const Endpoint& from, const KrpcReply* reply);

  MainlineClient& client_;
  Kind kind_;
  NodeId target_;
  std::function<void(const KrpcReply&)> on_reply_;
  std::optional<MainlineLookup> lookup_;
  Time looked_up_{};
  std::size_t found_ = 0;
  /// In a row.
  std::size_t empty_lookups_ = 0;
  std::vector<Replica> replicas_;
  std::size_t turn_ = 0;
  AsyncEvent changed_;
};

}  // namespace warren::detail
