#include "support/mainline.hpp"

#include "crypto/src/text.hpp"
#include "dht/src/mainline/mainline_item.hpp"

namespace warren::test {
namespace {

std::string reply_with(BencodeDictionary response) {
  response.emplace("id", bencode(std::string(20, 'n')));
  return bencode(
      BencodeDictionary{{"r", bencode(response)}, {"t", bencode("abcd")}, {"y", bencode("r")}});
}

TEST(Bencode, ReadsWhatIsWritten) {
  const std::string text =
      bencode(BencodeDictionary{{"b", bencode(-7)}, {"a", "l0:" + bencode("x:y") + "e"}});
  EXPECT_EQ(text, "d1:al0:3:x:ye1:bi-7ee");
  const Bencoded value = Bencoded::parse(text).value();
  EXPECT_EQ(value["a"].items.at(1).string, "x:y");
  EXPECT_EQ(value["b"].integer, -7);
  EXPECT_EQ(value["c"]["d"].type, Bencoded::Type::absent);
}

TEST(Bencode, RefusesWhatIsMalformedOrPastItsLimits) {
  const auto nested = [](std::size_t depth) {
    return std::string(depth, 'l') + std::string(depth, 'e');
  };
  EXPECT_TRUE(Bencoded::parse(nested(Bencoded::max_depth)));
  EXPECT_TRUE(Bencoded::parse(bencode(std::string(Bencoded::max_size - 5, 'x'))));
  for (const std::string& text : std::vector<std::string>{
           "", "e", "i", "ie", "i1", "i99999999999999999999e", "-1:x", "2:x",
           "18446744073709551616:", "l", "d1:ae", "di1ei2ee", "i1ei2e",
           nested(Bencoded::max_depth + 1), bencode(std::string(Bencoded::max_size - 4, 'x'))}) {
    EXPECT_FALSE(Bencoded::parse(text)) << text;
  }
}

TEST(Krpc, KeepsOnlySoMuchOfAReply) {
  std::string peers = "l";
  for (std::size_t i = 0; i <= KrpcReply::max_peers; ++i)
    peers += bencode("\x01\x02\x03\x04\x1a\xe1");
  const std::string packet =
      reply_with({{"values", peers + "e"},
                  {"nodes", bencode(std::string(26 * (KrpcReply::max_nodes + 1), 'x'))},
                  {"token", bencode(std::string(KrpcReply::max_token_size + 1, 't'))}});
  const KrpcReply reply = KrpcReply::parse(bytes_of(packet)).value();
  EXPECT_EQ(reply.peers, std::vector(KrpcReply::max_peers, parse_endpoint("1.2.3.4:6881")));
  EXPECT_EQ(reply.nodes.size(), KrpcReply::max_nodes);
  EXPECT_EQ(reply.token, "");
  EXPECT_FALSE(KrpcReply::parse(bytes_of(reply_with({{"id", bencode("short")}}))));
  EXPECT_FALSE(KrpcReply::parse(bytes_of(krpc_query(1, NodeId(), "ping", {}))));
}

TEST(Krpc, TiesAnIdToItsAddressAsBep42Does) {
  const auto node = [](const char* address, std::array<std::uint8_t, 4> ends) {
    NodeId::Bytes id{ends[0], ends[1], ends[2]};
    id.back() = ends[3];
    return MainlineNode{NodeId(id), {Address::parse(address).value(), 1}};
  };
  EXPECT_TRUE(node("124.31.75.21", {0x5f, 0xbf, 0xbf, 1}).secure());
  EXPECT_TRUE(node("21.75.31.124", {0x5a, 0x3c, 0xe9, 86}).secure());
  EXPECT_FALSE(node("21.75.31.124", {0x5a, 0x3c, 0xe1, 86}).secure());
  EXPECT_FALSE(node("21.75.31.125", {0x5a, 0x3c, 0xe9, 86}).secure());
}

using Conduct = SimMainline::Conduct;

MainlineClient& client_of(Member& member) {
  return member.core().overlay_network().mainline->client;
}

class MainlineItems : public testing::TestWithParam<std::pair<Conduct, std::size_t>> {};

TEST_P(MainlineItems, AreFoundByAnotherNodeWithinThreeSeconds) {
  for (std::uint64_t seed = 1; seed <= 5; ++seed) {
    Testbed bed(0, seed);
    SimMainline dht(bed, 200, {GetParam()});
    Member& writer = bed.add_unjoined(bed.site(Site::port_restricted), dht.options());
    Member& reader = bed.add_unjoined(bed.site(Site::symmetric), dht.options());
    MainlineItem written(client_of(writer), Key{1});
    MainlineItem read(client_of(reader), Key{1});
    for (const std::string& value : {noise(MainlineItem::max_size, seed), noise(40, seed)}) {
      EXPECT_TRUE(bed.wait(written.write(value)));
      const Duration start = bed.world.now();
      bed.wait(read.read());
      EXPECT_EQ(read.value(), value) << seed;
      EXPECT_LT(bed.world.now() - start, 3s);
      for (const std::string& stored : dht.stored())
        EXPECT_EQ(stored.find(value), std::string::npos);
    }
    const MainlineTable::Outside cone = client_of(writer).table().outside();
    EXPECT_TRUE(cone.stable);
    EXPECT_TRUE(dht.nodes[0].heard.contains(cone.endpoint.address));
    EXPECT_FALSE(client_of(reader).table().outside().stable);
    EXPECT_TRUE(dht.all_read_only);
  }
}

INSTANTIATE_TEST_SUITE_P(Among, MainlineItems,
                         testing::Values(std::pair(Conduct::silent, 100),
                                         std::pair(Conduct::dropper, 100),
                                         std::pair(Conduct::liar, 40),
                                         std::pair(Conduct::sybil, 20)));

TEST(MainlineItem, WriterWhoseClockIsBehindStillReplacesTheValue) {
  Testbed bed(0);
  SimMainline dht(bed, 30);
  Member& ahead = bed.add_unjoined({}, dht.options());
  Member& behind = bed.add_unjoined({}, dht.options());
  behind.host.set_wall_clock(0s);
  MainlineItem first(client_of(ahead), Key{});
  MainlineItem second(client_of(behind), Key{});
  bed.wait(second.read());
  ASSERT_TRUE(bed.wait(first.write("first")));
  ASSERT_TRUE(bed.wait(second.write("second")));
  // Long enough for every token to expire.
  bed.world.run_for(11min);
  bed.wait(first.read());
  EXPECT_EQ(first.value(), "second");
  EXPECT_TRUE(bed.wait(second.write("third")));
}

TEST(MainlineClient, KeepsToItsRateHoweverMuchIsAskedOfIt) {
  Testbed bed(0);
  SimMainline dht(bed, 3);
  MainlineClient& client = client_of(bed.add_unjoined({}, dht.options()));
  std::size_t answers = 0;
  std::size_t failures = 0;
  std::vector<std::shared_ptr<void>> queries(300);
  for (auto& query : queries) {
    query = client.query({dht.nodes[0].self.endpoint}, "ping", {}, [&](const KrpcReply* reply) {
      ++(reply != nullptr ? answers : failures);
    });
    bed.world.run_for(100ms);
  }
  EXPECT_EQ(dht.peak_rate, MainlineClient::max_rate);
  EXPECT_EQ(answers, 3 * MainlineClient::max_rate);
  EXPECT_EQ(answers + failures, queries.size());
}

TEST(MainlineClient, SendsNothingToPrivateAddressesThatAPublicNodeNames) {
  Testbed bed(0);
  SimMainline dht(bed, 10);
  dht.nodes[5].self.endpoint = parse_endpoint("192.168.0.1:80");
  dht.nodes[6].self.endpoint = parse_endpoint("127.0.0.1:22");
  dht.announce(RouterDirectory::info_hash(NetworkKey(bed.options().network)),
               parse_endpoint("10.0.0.1:53"));
  std::set<Scope> scopes;
  bed.fabric().tap = [&](SimHost&, SimPacket& packet) {
    scopes.insert(packet.to.address.scope());
    return true;
  };
  bed.add({}, dht.options());
  EXPECT_EQ(scopes, std::set{Scope::global});
  bed.fabric().tap = nullptr;
}

}  // namespace
}  // namespace warren::test
