#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include <warren/identity.hpp>

/// The friends of a node with `NodeOptions::friends_only`. Two become friends when each has added
/// the other's card. A running node notices changes to its state folder within two seconds.
///
/// These block on the disk. A store that cannot be read throws `Error::state_damaged`.
namespace warren::friends {

inline constexpr std::size_t max_friends = 2048;
inline constexpr std::size_t max_name_size = 64;

struct Friend {
  NodeId id;
  std::string name;
  /// Each `ADDRESS:PORT` to try: the one on its card, then those where it was last seen.
  std::vector<std::string> addresses;
};

/// One line of text. `address` is a numeric `ADDRESS:PORT`, if this node can be reached at one.
/// Throws `Error::invalid_address`.
std::string card(const Identity& identity, const Network& network, std::string_view address = {});

/// Adds a friend, or gives it a new name and address. Throws `Error::invalid_id` or
/// `invalid_address` for a bad card, `invalid_argument` for a name of more than 64 bytes, or
/// `Error::limit_reached`.
NodeId add(const std::filesystem::path& state, const Network& network, std::string_view card,
           std::string_view name = {});
/// False if it was not a friend.
bool remove(const std::filesystem::path& state, const Network& network, const NodeId& id);
std::vector<Friend> list(const std::filesystem::path& state, const Network& network);

}  // namespace warren::friends
