// Mainline's replies: the parser by itself, and a whole node whose every query the script answers.
#include "dht/src/mainline/krpc.hpp"
#include "hostile.hpp"

namespace warren::fuzz {
namespace {

/// Bencode with the keys that replies have. Chance alone seldom gets past the first length.
std::string bencoded(Script& script, int depth) {
  static constexpr std::array keys = {"id", "nodes", "values", "token", "seq", "sig",
                                      "v",  "ip",    "t",      "y",     "r"};
  const std::uint8_t form = script.byte();
  if (form % 8 == 0 || depth > Bencoded::max_depth) return script.raw();
  if (form % 8 == 1)
    return bencode(static_cast<std::int64_t>(script.numbers[form / 8 % script.numbers.size()]));
  if (form % 8 == 2) return bencode(script.raw());
  if (form % 8 < 6) return bencode(script.known[script.byte() % script.known.size()]);
  std::string items;
  for (int count = form / 8 % 8; count > 0 && items.size() < Bencoded::max_size; --count) {
    if (form % 8 == 7) items += bencode(keys[script.byte() % keys.size()]);
    items += bencoded(script, depth + 1);
  }
  return (form % 8 == 7 ? "d" : "l") + items + "e";
}

/// One that fits the query, with whatever else the script puts in or over it.
std::string reply_to(Script& script, std::string_view transaction) {
  BencodeDictionary response{{"id", bencode(script.known[0])}, {"token", bencode("t")}};
  for (const char* key : {"nodes", "values", "token", "seq", "sig", "v", "id"}) {
    if (script.byte() % 4 == 1) response[key] = bencoded(script, 3);
  }
  return bencode(
      BencodeDictionary{{"ip", bencode(script.known[script.byte() % script.known.size()])},
                        {"r", bencode(response)},
                        {"t", bencode(transaction)},
                        {"y", bencode(script.byte() % 8 == 1 ? "e" : "r")}});
}

void parse_reply(const std::string& packet) {
  const std::optional<KrpcReply> reply = KrpcReply::parse(bytes_of(packet));
  if (!reply) return;
  require(reply->nodes.size() <= KrpcReply::max_nodes &&
              reply->peers.size() <= KrpcReply::max_peers &&
              reply->token.size() <= KrpcReply::max_token_size &&
              reply->item.value_or(SignedItem{}).value.size() <= SignedItem::max_value_size,
          "a reply is within its limits");
}

void answer_a_node(Script& script) {
  Duel duel(script);
  SimHost& host = SimAccess::host(duel.world.add_host());
  const std::shared_ptr<Runtime> runtime = make_sim_runtime(host);
  std::vector<std::unique_ptr<UdpSocket>> sockets(3);
  for (std::size_t i = 0; i < sockets.size(); ++i) {
    const Endpoint endpoint{host.v4, static_cast<std::uint16_t>(1 + i)};
    script.known.push_back(compact_endpoint(endpoint));
    script.known.push_back(script.known[0] + compact_endpoint(endpoint));
    sockets[i] = runtime->open_udp(endpoint, [&, i](std::span<const PacketBatch> batches) {
      for (const PacketBatch& batch : batches) {
        const std::optional<Bencoded> query = Bencoded::parse(text_of(batch.bytes));
        if (!query) continue;
        // So that the node's own items can come back to it, as they were or mixed up.
        for (const char* key : {"sig", "v"}) {
          if ((*query)["q"].string == "put" && script.known.size() < 200)
            script.known.emplace_back((*query)["a"][key].string);
        }
        const std::string reply = reply_to(script, (*query)["t"].string);
        Bytes bytes(reply.begin(), reply.end());
        std::ignore = sockets[i]->send({batch.remote, {}, bytes, bytes.size()});
      }
    });
  }
  NodeOptions options;
  options.bootstrap = {"public"};
  options.mainline = {Endpoint{host.v4, 1}.to_string()};
  duel.add(options);
  duel.start(duel.victim().join());
  duel.start(duel.victim().ping(NodeId()));
  duel.world.run_for(4s);
}

}  // namespace
}  // namespace warren::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace warren::fuzz;  // NOLINT(google-build-using-namespace)
  Script script({data, size});
  script.known = {std::string(20, 'n'), std::string(64, 's'), "r", "abcd",
                  "\x01\x02\x03\x04\x05\x06"};
  const std::uint8_t form = script.byte();
  if (form == 255) {
    answer_a_node(script);
  } else {
    parse_reply(form % 2 == 0 ? bencoded(script, 1) : reply_to(script, "abcd"));
  }
  return 0;
}
