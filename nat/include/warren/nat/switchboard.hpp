#pragma once

#include <map>

#include <warren/nat/peering.hpp>

namespace warren::detail {

/// A node's peerings: it makes them, accepts them, and finds the one that a caller should use.
class Switchboard {
 public:
  static constexpr std::size_t max_peerings = 10'000;
  static constexpr std::size_t max_peerings_per_id = 32;
  /// Accepted and not yet established. The oldest gives way, so a flood must outrun a handshake.
  static constexpr std::size_t max_pending = 256;

  /// `offers` tells whether the node has a service.
  Switchboard(PeeringContext& context, ChannelStrategy strategy,
              std::function<bool(std::string_view)> offers);

  Task<std::shared_ptr<StreamState>> open_stream(NodeId id, std::string service,
                                                 std::optional<ChannelStrategy> strategy,
                                                 Instance instance = 0);
  /// An established peering with an instance that had `service` when it was made, or any other.
  Task<std::shared_ptr<Peering>> reach(NodeId id, std::string service);
  /// One that works now. An `instance` of 0 is any.
  std::shared_ptr<Peering> find(const NodeId& id, Instance instance = 0) const;

  std::vector<std::shared_ptr<Peering>> all() const;
  std::size_t size() const { return size_; }
  void close();

 private:
  using Peerings = std::vector<std::shared_ptr<Peering>>;

  Peerings with(const NodeId& id) const;
  bool serves(const Peering& peering, const ChannelStrategy& strategy) const;
  /// Returns an established peering that is not among `spent`, and whether it was dialled for this.
  Task<std::pair<std::shared_ptr<Peering>, bool>> obtain(NodeId id, std::string service,
                                                         ChannelStrategy strategy,
                                                         Instance instance, Peerings spent);
  void add(const std::shared_ptr<Peering>& peering);
  std::shared_ptr<Peering> followed(const NodeId& id, std::string_view leader_nonce) const;
  void on_offer(const Courier::Arrival& arrival, std::string_view body);
  void on_punch(const Courier::Arrival& arrival, std::string_view body);
  void on_alert(const Courier::Arrival& arrival, std::string_view leader_nonce);
  bool wins_crossing(const NodeId& id, Instance instance) const;
  bool make_room(const NodeId& id);

  PeeringContext& context_;
  Runtime& runtime_;
  ChannelStrategy strategy_;
  std::function<bool(std::string_view)> offers_;
  std::map<NodeId, Peerings> peerings_;
  std::size_t size_ = 0;
  std::list<std::weak_ptr<Peering>> pending_;
  bool closed_ = false;
};

}  // namespace warren::detail
