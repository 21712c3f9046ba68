// The table of the nodes that have this router as their home.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "transport/src/mux/packet.hpp"
#include "transport/src/rpc/peer_cache.hpp"

namespace warren::detail {

/// One running instance that is attached to this home.
struct Registration {
  PublicKey key;
  Instance instance = 0;
  Route route;
  Time last_heard;
  Time expires;
  /// Encoded. This node passes it on and need not check it.
  std::string locator;
  /// Where the client's keepalives arrive, and where their answers go.
  Channel channel = 0;
  Channel client_channel = 0;
  Key keepalive_key{};
  std::uint32_t keepalive_counter = 0;
  std::uint8_t deliveries = 0;
  /// It missed a delivery since it was last heard.
  bool silent = false;
};

/// The nodes attached to this one, and beside them a cache of where others are. The two never
/// compete for room.
class HomeIndex {
 public:
  static constexpr std::size_t max_attached = 100'000;
  static constexpr std::size_t max_instances = 8;
  /// Leaves room for the customers of a carrier's NAT, and not for one host to fill the index.
  static constexpr std::size_t max_per_address = 1024;
  static constexpr std::size_t max_cached = 1024;
  static constexpr Duration cache_life = 10min;

  /// `on_removed` sees each registration that leaves, for whatever reason.
  void on_removed(std::function<void(const Registration&)> observer) {
    on_removed_ = std::move(observer);
  }

  /// Replaces the instance's registration. One too many for a key replaces its least alive.
  /// False if the index is full.
  bool attach(const NodeId& id, Registration registration);
  void detach(const NodeId& id, Instance instance);
  void expire(Time now);
  /// These are valid until the index changes.
  Registration* find(const NodeId& id, Instance instance);
  Registration* find(Channel channel, NodeId& id);
  /// The likeliest alive first.
  std::span<const Registration> instances(const NodeId& id);
  std::size_t attached() const { return by_channel_.size(); }

  /// `locator` is encoded, and checked already. When full, the least used entry gives way.
  void cache(const NodeId& id, std::string locator, Time now);
  const std::string* cached(const NodeId& id, Time now);
  std::size_t cache_size() const { return cache_.size(); }

 private:
  struct Cached {
    std::string locator;
    Time expires;
    std::uint32_t uses = 0;
  };

  void forget(const Registration& registration);

  std::function<void(const Registration&)> on_removed_;
  absl::flat_hash_map<NodeId, std::vector<Registration>, std::hash<NodeId>> attached_;
  absl::flat_hash_map<Channel, NodeId> by_channel_;
  absl::flat_hash_map<Endpoint, std::uint32_t> per_address_;
  absl::flat_hash_map<NodeId, Cached, std::hash<NodeId>> cache_;
};

}  // namespace warren::detail
