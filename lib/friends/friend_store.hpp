// The file of friends.
#pragma once

#include "lib/friends/card.hpp"
#include "lib/src/state/sqlite.hpp"

namespace warren::detail {

/// The friends in a state folder, and where they were seen. Every call blocks.
class FriendStore {
 public:
  static constexpr std::size_t max_seen_addresses = 3;

  struct Entry {
    Card card;
    std::string name;
  };

  /// Makes the file if it is missing.
  FriendStore(const std::filesystem::path& folder, const NetworkKey& network);

  std::vector<Entry> entries();
  void add(const Card& card, std::string_view name);
  void remove(const PublicKey& key);
  /// Also for the node's own key, by which its processes find each other.
  void note_seen_address(const PublicKey& key, const Endpoint& address);
  std::vector<Endpoint> seen_addresses(const PublicKey& key);

 private:
  Database database_;
};

}  // namespace warren::detail
