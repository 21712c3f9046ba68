// The messages of BitTorrent's Mainline DHT (BEP 5, 42, 43 and 44), as a read-only IPv4 client
// needs them.
#pragma once

#include "crypto/src/keys.hpp"
#include "dht/src/mainline/bencode.hpp"
#include "transport/src/runtime/address.hpp"

namespace warren::detail {

/// Its IDs have the size and the metric of Warren's, and mean nothing in the overlay.
struct MainlineNode {
  /// Whether the ID is tied to the address as BEP 42 says, so that its holder could not choose it.
  bool secure() const;

  NodeId id;
  Endpoint endpoint;
};

/// `random`, with the bits set that BEP 42 prescribes for the address.
NodeId secure_mainline_id(const Address& address, NodeId::Bytes random);

/// The address and then the port, both with the most significant byte first.
std::string compact_endpoint(const Endpoint& endpoint);
/// Empty unless that is six bytes.
Endpoint read_compact_endpoint(std::string_view bytes);

/// A mutable item of BEP 44, with no salt, whose value is a string.
struct SignedItem {
  /// With its length in front, that is the 1,000 bytes that nodes store.
  static constexpr std::size_t max_value_size = 996;

  static SignedItem sign(const KeyPair& keys, std::int64_t sequence, std::string value);
  /// Where the items of that key are stored.
  static NodeId target_of(const PublicKey& key);
  bool signed_by(const PublicKey& key) const;

  std::int64_t sequence = 0;
  std::string value;
  Signature signature{};
};

/// A response or an error. Fields that are missing or malformed are empty.
struct KrpcReply {
  /// Further nodes and peers in one reply, and a longer token, are left out.
  static constexpr std::size_t max_nodes = 16;
  static constexpr std::size_t max_peers = 128;
  static constexpr std::size_t max_token_size = 64;

  /// None for a query, and for anything that is no reply to a query of `krpc_query`'s form.
  static std::optional<KrpcReply> parse(ByteView packet);

  std::uint32_t transaction = 0;
  bool error = false;
  NodeId id;
  /// The `ip` field: where the node saw the query come from.
  Endpoint observed;
  std::vector<MainlineNode> nodes;
  std::vector<Endpoint> peers;
  std::string token;
  /// Not checked yet.
  std::optional<SignedItem> item;
};

/// Marked as read-only, so that nobody puts the sender in a routing table.
std::string krpc_query(std::uint32_t transaction, const NodeId& sender, std::string_view method,
                       BencodeDictionary arguments);

}  // namespace warren::detail
