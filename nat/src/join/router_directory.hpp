// The list of a network's routers in the Mainline DHT.
#pragma once

#include <set>

#include "dht/src/mainline/mainline_replicas.hpp"
#include "dht/src/routing/contact.hpp"
#include "nat/src/discovery/key_probe.hpp"

namespace warren::detail {

/// Routers announce themselves as the peers of an info-hash that follows from the network's key.
/// Anyone can announce anything there, so all are probed at once and only an answer counts.
class RouterDirectory {
 public:
  /// Probed in one `find`, and of those from one reply and at one address.
  static constexpr std::size_t max_probed = 64;
  static constexpr std::size_t max_per_reply = 16;
  static constexpr std::size_t max_per_address = 3;
  static constexpr std::size_t max_dead = 512;

  static NodeId info_hash(const NetworkKey& network);

  RouterDirectory(MainlineClient& client, Rpc& rpc, KeyProbe& key_probe);

  /// Calls `on_found` for each announced node that answers. Returns when the rest are silent.
  Task<> find(std::function<void(const Contact&)> on_found);
  /// Announces the main socket, unless that was done lately at the same address. `forwarded_port`
  /// replaces the port that Mainline observes, unless it is 0.
  Task<> announce(std::uint16_t forwarded_port);
  /// The next `find` reads from every node, and probes the dead again.
  void hurry();
  void close() { replicas_.reset(); }

  /// Some node of Mainline answered the last time.
  bool usable() const { return replicas_ && !replicas_->empty(); }
  MainlineClient& client() const { return client_; }

 private:
  struct Dead {
    Time retry;
    Duration pause{};
  };

  void take(const KrpcReply& reply);
  void note_dead(const Endpoint& endpoint);

  MainlineClient& client_;
  Rpc& rpc_;
  KeyProbe& key_probe_;
  std::optional<MainlineReplicas> replicas_;
  /// Since the last `find`.
  std::set<Endpoint> listed_;
  std::map<Endpoint, Dead> dead_;
  bool hurried_ = false;
  Endpoint announced_;
  std::uint16_t announced_port_ = 0;
  Time renewal_{};
};

}  // namespace warren::detail
