#include "support/mainline.hpp"

#include "dht/src/mainline/mainline_table.hpp"

namespace warren::test {
namespace {

/// In a range where the simulator has no host.
Endpoint dead_endpoint(Random& random) {
  return {Address::v4(0x63000000 | static_cast<std::uint32_t>(random.below(1 << 24))), 6881};
}

std::string token_for(const Endpoint& asker, std::string_view target, Time now) {
  return asker.address.to_string() + std::string(target.substr(0, 4)) +
         std::to_string(now.time_since_epoch() / 5min);
}

}  // namespace

SimMainline::SimMainline(Testbed& bed, std::size_t honest,
                         const std::map<Conduct, std::size_t>& others)
    : bed_(bed) {
  while (nodes.size() < honest) add(Conduct::honest);
  for (const auto& [conduct, count] : others) {
    for (std::size_t i = 0; i < count; ++i) add(conduct);
  }
  std::vector<const Node*> all;
  all.reserve(nodes.size());
  for (const Node& node : nodes) all.push_back(&node);
  for (Node& node : nodes) {
    bed.fabric().random().shuffle(all);
    std::map<int, std::size_t> buckets;
    for (const Node* other : all) {
      const bool known = node.conduct != Conduct::sybil || other->conduct == Conduct::sybil;
      if (other != &node && known &&
          buckets[shared_bits(node.self.id, other->self.id)]++ < mainline_replicas)
        node.table.push_back(other);
    }
  }
}

NodeOptions SimMainline::options() const {
  NodeOptions result = bed_.options();
  result.bootstrap = {"public"};
  result.mainline = {nodes[0].self.endpoint.to_string(), nodes[1].self.endpoint.to_string()};
  return result;
}

void SimMainline::announce(const NodeId& info_hash, const Endpoint& peer) {
  for (Node& node : nodes) node.peers[field_of(info_hash.bytes())].insert(peer);
}

std::vector<std::string> SimMainline::stored() const {
  std::vector<std::string> values;
  for (const Node& node : nodes) {
    for (const auto& [target, item] : node.items) values.push_back(item.value);
  }
  return values;
}

void SimMainline::add(Conduct conduct) {
  SimHost& host = SimAccess::host(bed_.world.add_host());
  Node& node = nodes.emplace_back();
  node.self = {secure_mainline_id(host.v4, bed_.fabric().random().array<NodeId::Bytes>()),
               {host.v4, 6881}};
  node.conduct = conduct;
  node.runtime = make_sim_runtime(host);
  node.socket = node.runtime->open_udp({Address{}, 6881},
                                       [this, &node](std::span<const PacketBatch> batches) {
                                         for (const PacketBatch& batch : batches)
                                           answer(node, batch.remote, text_of(batch.bytes));
                                       });
}

void SimMainline::answer(Node& node, const Endpoint& from, std::string_view packet) {
  const Time now = bed_.fabric().now();
  std::deque<Time>& heard = node.heard[from.address];
  while (!heard.empty() && heard.front() + 10s <= now) heard.pop_front();
  heard.push_back(now);
  peak_rate = std::max(peak_rate, heard.size());
  ++queries;
  const std::optional<Bencoded> query = Bencoded::parse(packet);
  if (!query || node.conduct == Conduct::silent) return;
  all_read_only = all_read_only && (*query)["ro"].integer == 1;

  Random& random = bed_.fabric().random();
  const bool lies = node.conduct == Conduct::liar;
  const Bencoded& arguments = (*query)["a"];
  const std::string_view method = (*query)["q"].string;
  const std::string target(arguments[method == "get_peers" ? "info_hash" : "target"].string);
  const bool usurps = node.conduct == Conduct::sybil && !target.empty();
  BencodeDictionary response{
      {"id", bencode(usurps ? std::string_view(target) : text_of(node.self.id.bytes()))}};
  if (const auto id = array_of<NodeId::Bytes>(target))
    response["nodes"] = bencode(closest(node, NodeId(*id)));
  if (method == "get" || method == "get_peers")
    response["token"] = bencode(token_for(from, target, now));
  if (method == "get_peers") {
    std::vector<Endpoint> peers(node.peers[target].begin(), node.peers[target].end());
    while (lies && peers.size() < 100) peers.push_back(dead_endpoint(random));
    random.shuffle(peers);
    peers.resize(std::min<std::size_t>(peers.size(), 100));
    std::string list = "l";
    for (const Endpoint& peer : peers) list += bencode(compact_endpoint(peer));
    response["values"] = list + "e";
  }
  const auto held = node.items.find(target);
  if (method == "get" && held != node.items.end() &&
      (lies || held->second.sequence > arguments["seq"].integer)) {
    response["seq"] = bencode(lies ? INT64_MAX : held->second.sequence);
    response["sig"] = bencode(text_of(held->second.signature));
    response["v"] = bencode(held->second.value);
  }
  const bool fine =
      (method != "put" && method != "announce_peer") || store(node, from, method, arguments);
  const std::string reply = bencode(
      BencodeDictionary{{"ip", bencode(compact_endpoint(lies ? dead_endpoint(random) : from))},
                        {fine ? "r" : "e", fine ? bencode(response) : "li203e2:noe"},
                        {"t", bencode((*query)["t"].string)},
                        {"y", bencode(fine ? "r" : "e")}});
  Bytes bytes(reply.begin(), reply.end());
  std::ignore = node.socket->send({from, {}, bytes, bytes.size()});
}

std::string SimMainline::closest(const Node& node, const NodeId& target) {
  Random& random = bed_.fabric().random();
  std::vector<const Node*> known = node.table;
  std::ranges::sort(known, {}, [&](const Node* one) { return distance(target, one->self.id); });
  std::string compact;
  for (std::size_t i = 0; i < std::min(known.size(), mainline_replicas); ++i) {
    MainlineNode named = known[i]->self;
    if (node.conduct == Conduct::liar) named = {target, dead_endpoint(random)};
    if (node.conduct == Conduct::sybil) named.id = target;
    compact += field_of(named.id.bytes()) + compact_endpoint(named.endpoint);
  }
  return compact;
}

bool SimMainline::store(Node& node, const Endpoint& from, std::string_view method,
                        const Bencoded& arguments) {
  if (node.conduct == Conduct::dropper || node.conduct == Conduct::sybil) return true;
  const auto key = array_of<PublicKey>(arguments["k"].string).value_or(PublicKey{});
  const std::string target = method == "put" ? field_of(SignedItem::target_of(key).bytes())
                                             : std::string(arguments["info_hash"].string);
  const Time now = bed_.fabric().now();
  const std::string_view token = arguments["token"].string;
  if (token != token_for(from, target, now) && token != token_for(from, target, now - 5min))
    return false;
  if (method != "put") {
    node.peers[target].insert(from);
    return true;
  }
  const SignedItem item{arguments["seq"].integer, std::string(arguments["v"].string),
                        array_of<Signature>(arguments["sig"].string).value_or(Signature{})};
  const auto held = node.items.find(target);
  if (bencode(item.value).size() > 1000 || !item.signed_by(key) ||
      (held != node.items.end() && held->second.sequence >= item.sequence)) {
    return false;
  }
  node.items[target] = item;
  return true;
}

}  // namespace warren::test
