#include "dht/src/mainline/krpc.hpp"

#include "transport/src/quic/sha1.hpp"

namespace warren::detail {
namespace {

constexpr std::size_t compact_endpoint_size = 6;
constexpr std::size_t compact_node_size = sizeof(NodeId::Bytes) + compact_endpoint_size;

/// Of the four bytes of `word`, the most significant first.
std::uint32_t crc32c(std::uint32_t word) {
  std::uint32_t crc = ~__builtin_bswap32(word);
  for (int bit = 0; bit < 32; ++bit) crc = (crc >> 1) ^ ((crc & 1) != 0 ? 0x82f63b78 : 0);
  return ~crc;
}

std::string signed_text(const SignedItem& item) {
  return bencode("seq") + bencode(item.sequence) + bencode("v") + bencode(item.value);
}

std::optional<SignedItem> read_item(const Bencoded& response) {
  const auto signature = array_of<Signature>(response["sig"].string);
  const std::string_view value = response["v"].string;
  if (!signature || response["seq"].type != Bencoded::Type::integer || value.empty() ||
      value.size() > SignedItem::max_value_size) {
    return std::nullopt;
  }
  return SignedItem{response["seq"].integer, std::string(value), *signature};
}

std::vector<MainlineNode> read_nodes(std::string_view bytes) {
  std::vector<MainlineNode> nodes;
  ByteReader reader(bytes_of(bytes));
  while (reader.rest().size() >= compact_node_size && nodes.size() < KrpcReply::max_nodes) {
    const NodeId id(reader.array<NodeId::Bytes>());
    nodes.push_back({id, read_compact_endpoint(text_of(reader.take(compact_endpoint_size)))});
  }
  return nodes;
}

}  // namespace

bool MainlineNode::secure() const {
  return endpoint.address.scope() != Scope::global ||
         secure_mainline_id(endpoint.address, id.bytes()) == id;
}

NodeId secure_mainline_id(const Address& address, NodeId::Bytes random) {
  const std::uint32_t crc = crc32c((address.to_v4() & 0x030f3fff) | (random.back() & 7U) << 29);
  random[0] = static_cast<std::uint8_t>(crc >> 24);
  random[1] = static_cast<std::uint8_t>(crc >> 16);
  random[2] = static_cast<std::uint8_t>(((crc >> 8) & 0xf8) | (random[2] & 7U));
  return NodeId(random);
}

std::string compact_endpoint(const Endpoint& endpoint) {
  return Endpoint{endpoint.address, __builtin_bswap16(endpoint.port)}.encode();
}

Endpoint read_compact_endpoint(std::string_view bytes) {
  if (bytes.size() != compact_endpoint_size) return {};
  const Endpoint swapped = Endpoint::decode(bytes);
  return {swapped.address, __builtin_bswap16(swapped.port)};
}

SignedItem SignedItem::sign(const KeyPair& keys, std::int64_t sequence, std::string value) {
  SignedItem item{sequence, std::move(value)};
  item.signature = keys.sign_message(bytes_of(signed_text(item)));
  return item;
}

NodeId SignedItem::target_of(const PublicKey& key) { return NodeId(sha1(key)); }

bool SignedItem::signed_by(const PublicKey& key) const {
  return verify_message(key, bytes_of(signed_text(*this)), signature);
}

std::optional<KrpcReply> KrpcReply::parse(ByteView packet) {
  const std::optional<Bencoded> message = Bencoded::parse(text_of(packet));
  if (!message || (*message)["t"].string.size() != sizeof transaction) return std::nullopt;
  KrpcReply reply;
  reply.transaction = load<std::uint32_t>(bytes_of((*message)["t"].string).data());
  reply.observed = read_compact_endpoint((*message)["ip"].string);
  reply.error = (*message)["y"].string == "e";
  if (reply.error) return reply;

  const Bencoded& response = (*message)["r"];
  const auto id = array_of<NodeId::Bytes>(response["id"].string);
  if ((*message)["y"].string != "r" || !id) return std::nullopt;
  reply.id = NodeId(*id);
  reply.nodes = read_nodes(response["nodes"].string);
  for (const Bencoded& peer : response["values"].items) {
    if (reply.peers.size() < max_peers) reply.peers.push_back(read_compact_endpoint(peer.string));
  }
  if (response["token"].string.size() <= max_token_size) reply.token = response["token"].string;
  reply.item = read_item(response);
  return reply;
}

std::string krpc_query(std::uint32_t transaction, const NodeId& sender, std::string_view method,
                       BencodeDictionary arguments) {
  arguments["id"] = bencode(text_of(sender.bytes()));
  return bencode(BencodeDictionary{{"a", bencode(arguments)},
                                   {"q", bencode(method)},
                                   {"ro", bencode(1)},
                                   {"t", bencode(text_of(encode(transaction)))},
                                   {"y", bencode("q")}});
}

}  // namespace warren::detail
