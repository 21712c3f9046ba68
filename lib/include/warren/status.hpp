#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include <warren/node_id.hpp>
#include <warren/path.hpp>

namespace warren {

/// What a node knows of itself at one moment.
struct Status {
  /// Others can reach it, as far as it knows. False again once it has lost the network. A founder
  /// cannot tell that from being alone, and stays joined.
  bool joined = false;
  /// `HOST:PORT` at which strangers reach this node. Empty if they cannot, or if it is light.
  std::string address;
  /// `ADDRESS:PORT` to which it is bound.
  std::string local_address;
  std::vector<NodeId> homes;
  /// The friends that are connected, if it talks only to friends.
  std::vector<NodeId> friends;
  /// Routers in its routing table.
  std::size_t contacts = 0;
  std::size_t sessions = 0;
  /// Nodes whose home it is.
  std::size_t attached = 0;
  /// Circuits that it relays.
  std::size_t circuits = 0;
  /// Items in its record store, which it keeps for others.
  std::size_t stored = 0;
  /// Communities that it coordinates.
  std::size_t communities = 0;
  /// Routers report that its homes pass no calls on, as when an attacker has surrounded its ID.
  /// Peers that it has met still reach it, and with `public` so do strangers.
  bool eclipsed = false;
};

/// What a node has done since it started, and with whom it has sessions now.
struct Statistics {
  struct Peer {
    NodeId id;
    Path path;
  };

  std::vector<Peer> peers;
  /// Datagrams over UDP and TCP, without those protocols' headers.
  std::uint64_t packets_sent = 0;
  std::uint64_t packets_received = 0;
  std::uint64_t bytes_sent = 0;
  std::uint64_t bytes_received = 0;
  /// Passed on for others. They count as received and as sent too.
  std::uint64_t bytes_relayed = 0;
  /// Packets and requests that went no further, by cause. Later releases may add causes.
  std::map<std::string, std::uint64_t> drops;
};

/// What the network around a node allows.
struct Diagnosis {
  /// How the NAT picks the outside port for each new destination.
  enum class Mapping : std::uint8_t { unknown, stable, sequential, random };
  /// Whose packets it lets in: anyone's, or only those of an address or a port that was sent to.
  enum class Filtering : std::uint8_t { unknown, none, by_address, by_address_and_port };

  /// A router answered, so the rest was measured. A founder that is alone can measure nothing.
  bool tested = false;
  bool udp = false;
  /// `HOST:PORT` as a router saw this node.
  std::string observed_address;
  bool behind_nat = false;
  /// A dial-back came through.
  bool reachable = false;
  Mapping mapping = Mapping::unknown;
  Filtering filtering = Filtering::unknown;
  /// `PCP`, `NAT-PMP` or `UPnP` if the LAN's gateway granted a mapping, and otherwise empty.
  std::string port_mapping;
  /// The host has a public IPv6 address.
  bool ipv6_address = false;
  /// A router answered over IPv6.
  bool ipv6_works = false;
  /// `HOST:PORT` at which the dial-back came through, if it did. Behind a forwarded port that
  /// differs from `observed_address`.
  std::string reachable_address;
  /// `NodeOptions::public_address` as it resolved. Empty if it did not, or if there is none.
  std::string public_address;
};

}  // namespace warren
