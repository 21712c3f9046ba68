#pragma once

#include <array>
#include <cstdint>
#include <functional>

#include <warren/network.hpp>
#include <warren/node_id.hpp>

namespace warren {

/// A secret Ed25519 key whose ID has the proof of work of one network.
class Identity {
 public:
  using Seed = std::array<std::uint8_t, 32>;
  /// Gets the number of keys tried so far; 2^difficulty are needed on average.
  using Progress = std::function<void(std::uint64_t tried)>;

  /// Searches for a new identity on all cores, and blocks until it has one.
  /// Calls `progress` on the calling thread, a few times a second.
  static Identity generate(const Network& network, const Progress& progress = {});

  /// Restores an identity from its `seed()`. Throws `Error::too_little_work` if the seed was made
  /// for another network or a lower difficulty.
  Identity(const Network& network, const Seed& seed);
  Identity(const Identity&) = default;
  Identity& operator=(const Identity&) = default;
  ~Identity();

  const NodeId& id() const { return id_; }
  /// The secret. Whoever has it is this node.
  const Seed& seed() const { return seed_; }

 private:
  Seed seed_;
  NodeId id_;
};

}  // namespace warren
