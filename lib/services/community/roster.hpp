// The signed list of a community's coordinators.
#pragma once

#include "dht/src/routing/contact.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// A community's coordinators. Any member may sign a new one, and the highest holds.
struct Roster {
  static constexpr std::size_t max_size = 8;

  static Roster sign(std::uint64_t epoch, std::vector<Contact> coordinators,
                     const KeyPair& community);
  /// None unless it is signed by `community`.
  static std::optional<Roster> check(std::string_view encoded, const PublicKey& community,
                                     const NetworkKey& network);

  bool lists(const NodeId& id) const;
  bool newer_than(const Roster& other) const {
    return std::tie(epoch, encoded) > std::tie(other.epoch, other.encoded);
  }

  /// 0 before there is one.
  std::uint64_t epoch = 0;
  std::vector<Contact> coordinators;
  std::string encoded;
};

/// A router that would coordinate, as a survey found it.
struct Volunteer {
  /// Lower is better. Under the soft limit this is the paper's rank. Past it the paper goes by
  /// response time alone, which loads the nearest without end, so there the excess comes first.
  std::pair<std::size_t, double> rank() const;

  Contact contact;
  Duration response_time{};
  std::size_t load = 0;
  std::size_t soft_limit = 0;
  /// Its position among the routers closest to the community's place.
  std::size_t position = 0;
};

struct Quorum {
  std::size_t min = 0;
  std::size_t max = 0;
};

/// The coordinators that should follow `current`. Those of it that are not `volunteers` have
/// failed, and stay while there is room, so that they are used again when they recover.
std::vector<Contact> choose_coordinators(const std::vector<Contact>& current,
                                         std::vector<Volunteer> volunteers, Quorum quorum);

}  // namespace warren::detail
