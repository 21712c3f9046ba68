#pragma once

#include <warren/node.hpp>

/// Small public values that the overlay keeps. A node renews what it has stored for as long as it
/// runs, up to 1,024 records, so a lifetime counts from about when it stops.
///
/// All of these throw as `Node::join` does, or `Error::peer_unreachable` if no router answers.
/// Storing also throws `message_size`, `invalid_argument` for a lifetime outside 1 s to 7 days, or
/// `Error::limit_reached`. If it is cancelled, the record may or may not be stored.
namespace warren::records {

inline constexpr std::size_t max_size = 1000;
inline constexpr std::chrono::seconds default_lifetime = std::chrono::hours(24);

using Hash = std::array<std::uint8_t, 32>;

/// Stores a value that never changes, under its hash.
asio::awaitable<Hash> put_content(Node& node, std::string_view value,
                                  std::chrono::seconds lifetime = default_lifetime);
asio::awaitable<std::optional<std::string>> get_content(Node& node, const Hash& hash);

struct Record {
  std::string value;
  /// Higher for each later value of the name.
  std::uint64_t sequence = 0;
};

/// Signs a value under one of this node's names, of up to 255 bytes. Returns its sequence number.
asio::awaitable<std::uint64_t> put(Node& node, std::string_view name, std::string_view value,
                                   std::chrono::seconds lifetime = default_lifetime);
/// The newest that any holder has, with its signature checked.
asio::awaitable<std::optional<Record>> get(Node& node, const NodeId& owner, std::string_view name);

}  // namespace warren::records
