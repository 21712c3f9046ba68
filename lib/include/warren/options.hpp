#pragma once

#include <chrono>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include <warren/identity.hpp>
#include <warren/log.hpp>
#include <warren/peer_filter.hpp>
#include <warren/strategy.hpp>

namespace warren {

/// How queries find their way through friends. All of them need the same.
enum class FriendRouter : std::uint8_t { tree, ring };

/// Set fields by name: later releases add more.
struct NodeOptions {
  Network network;
  /// Without one, the node uses that of `state`, and without that a new one for this run. Making
  /// an identity blocks, for about half a second at the default difficulty.
  std::optional<Identity> identity;
  /// A folder for the identity, peers and mail, which processes may share. Empty stores
  /// nothing.
  std::filesystem::path state;
  /// Up to 32 of `[ID@]HOST:PORT`. With none, the node founds a network. The word `public` finds
  /// routers, or failing those the peer itself, through BitTorrent's Mainline DHT.
  std::vector<std::string> bootstrap;
  /// `ADDRESS:PORT`. The default is every address, and any port.
  std::string listen = "[::]:0";
  ChannelStrategy strategy = ChannelStrategy::automatic();

  /// Never a router, home, relay or holder, even when reachable, and at two close homes only: for
  /// short runs and metered devices.
  bool light = false;
  /// Asks the LAN's gateway to forward the port.
  bool port_mapping = true;
  /// Finds and answers nodes on the LAN by multicast.
  bool lan_discovery = true;
  /// The routers closest to the ID at which the node registers: 1 to 8.
  std::size_t homes = 3;
  /// Further homes, far from the ID, against an attacker who surrounds it: 0 to 3.
  std::size_t distant_homes = 2;
  /// Circuits that this node relays at once. 0 relays nothing.
  std::size_t max_relay_circuits = 4096;
  /// Bytes a second over all of them. 0 is no limit.
  std::uint64_t max_relay_rate = 0;
  /// What it keeps for others: messages, and items of each other kind.
  std::size_t max_stored_mail = 1000;
  std::size_t max_stored_records = 10'000;
  /// Communities that it offers to coordinate. It is given more only if no other router has room.
  /// 0 coordinates none.
  std::size_t coordinated_communities = 16;
  /// Routers in each bucket of the table: 20 to 2,000. More shorten lookups and cost upkeep.
  std::size_t routing_breadth = 20;
  /// How long a session waits for a working path before its streams fail.
  std::chrono::seconds outage_timeout{30};
  /// Without one the library says nothing.
  Log log;

  /// Exchanges packets with friends alone, and reaches other nodes through them. It then ignores
  /// `bootstrap`, strategies, port mapping and the LAN, and has no mail, topics or communities.
  bool friends_only = false;
  /// Cards, beside those stored in `state`. See `<warren/friends.hpp>`.
  std::vector<std::string> friends;
  FriendRouter friend_router = FriendRouter::tree;

  /// Up to 32 of `HOST:PORT`, in place of the built-in entry points of the Mainline DHT. They are
  /// used only if `bootstrap` has `public`.
  std::vector<std::string> mainline;
  /// `HOST:PORT` at which strangers reach this node, where that differs from what routers observe.
  /// It is believed only after a dial-back.
  std::string public_address;
  /// `http://[USER:PASSWORD@]HOST:PORT`, or the same with `socks5://`: a way out for when neither
  /// UDP nor plain TCP gets an answer. It does not hide the node's address. A node on loopback, or
  /// among friends, ignores it.
  std::string proxy;
  /// Domains, addresses and prefixes that are never called through the proxy, or `*` for all.
  std::vector<std::string> no_proxy;

  /// Who may call any of its services, the library's own included. Without one, every node of the
  /// network may. It does not limit whom this node calls, or routes, relays and stores for.
  PeerFilter filter;
};

/// The identity that `folder` holds for this network, made and stored if there is none.
/// Throws `Error::state_damaged` or `Error::too_little_work`, and leaves the file as it is.
Identity load_identity(const std::filesystem::path& folder, const Network& network,
                       const Identity::Progress& progress = {});

}  // namespace warren
