// The simulator's NAT.
#pragma once

#include <map>

#include <warren/sim.hpp>

#include "transport/src/runtime/runtime.hpp"

namespace warren::detail {

/// One NAT's tables. It takes the time as an argument.
class NatBox {
 public:
  NatBox(const sim::NatOptions& nat_options, const Address& address, NatBox* above)
      : options(nat_options), outside(address), parent(above) {}

  /// The outside endpoint for a packet that leaves, or none if the table is full.
  std::optional<Endpoint> leave(const Endpoint& from, const Endpoint& to, Time now, Random& random);
  /// The inside endpoint for a packet that arrives at `port`, or none if it is filtered.
  std::optional<Endpoint> enter(const Endpoint& from, std::uint16_t port, Time now);
  void reset();

  sim::NatOptions options;
  Address outside;
  NatBox* parent;
  std::size_t peak_flows = 0;

 private:
  struct Flow {
    /// Empty for a packet that came unasked.
    Endpoint inside;
    Time expires;
  };
  using FlowKey = std::pair<std::uint16_t, Endpoint>;

  /// The first live flow of `port` whose remote end counts as `remote`.
  Flow* find(std::uint16_t port, const Endpoint& remote, sim::NatOptions::Depends depends,
             Time now);
  std::uint16_t allocate(std::uint16_t inside_port, const Endpoint& to, Time now, Random& random);
  bool add(const FlowKey& key, const Endpoint& inside, Time now);

  std::map<FlowKey, Flow> flows_;
  /// By the inside endpoint, and as much of the remote one as the mapping depends on.
  std::map<std::pair<Endpoint, Endpoint>, std::uint16_t> mappings_;
  std::uint16_t next_port_ = 20000;
  std::uint16_t resets_ = 0;
  Time next_sweep_{};
};

}  // namespace warren::detail
