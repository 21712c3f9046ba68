#include "crypto/src/text.hpp"
#include "support/property.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

TEST(NodeId, TextFormSurvivesCaseAndSpace) {
  expect_property([](const NodeId::Bytes& bytes) {
    std::string text = NodeId(bytes).to_string();
    RC_ASSERT(NodeId::parse(text) == NodeId(bytes));
    std::ranges::transform(text, text.begin(),
                           [](char c) { return static_cast<char>(std::toupper(c)); });
    RC_ASSERT(NodeId::parse(" \t" + text + "\r\n") == NodeId(bytes));
  });
}

TEST(NodeId, EveryWrongOrMissingCharacterIsCaught) {
  const std::string good = NodeId(Random(Key{1}).array<NodeId::Bytes>()).to_string();
  for (std::size_t at = 0; at < good.size(); ++at) {
    for (const char wrong : std::string("abz27018-")) {
      std::string text = good;
      if (std::exchange(text[at], wrong) == wrong) continue;
      EXPECT_EQ(error_from([&] { NodeId::parse(text); }), Error::invalid_id) << text;
    }
    EXPECT_EQ(error_from([&] { NodeId::parse(good.substr(0, at)); }), Error::invalid_id);
  }
}

TEST(Identity, HasTheWorkThatItsNetworkAsks) {
  const Network network{"test", "", 10};
  const Identity identity = Identity::generate(network);
  EXPECT_GE(leading_zero_bits(identity.id()), 10);
  EXPECT_EQ(Identity(network, identity.seed()).id(), identity.id());
  const Network harder{"test", "", leading_zero_bits(identity.id()) + 1};
  EXPECT_EQ(error_from([&] { std::ignore = Identity(harder, identity.seed()); }),
            Error::too_little_work);
}

TEST(Identity, SearchGivesTheSameSeedOnAnyNumberOfThreads) {
  const NetworkKey network({"test", "", 9});
  EXPECT_EQ(find_seed(network, Key{7}, 1), find_seed(network, Key{7}, 5));
}

TEST(Identity, LongSearchReportsProgressAndCanBeAbandoned) {
  std::uint64_t reported = 0;
  const auto give_up = [&](std::uint64_t tried) {
    reported = tried;
    throw std::system_error(Error::refused);
  };
  EXPECT_EQ(error_from([&] { find_seed(NetworkKey({"test", "", 32}), Key{}, 2, give_up); }),
            Error::refused);
  EXPECT_GT(reported, 10'000);
}

TEST(NetworkKey, NameAndSecretEachChangeTheId) {
  const PublicKey key = KeyPair({1}).public_key();
  const std::set<NodeId> ids = {
      NetworkKey({"a", "", 0}).id_of(key), NetworkKey({"b", "", 0}).id_of(key),
      NetworkKey({"a", "b", 0}).id_of(key), NetworkKey({"ab", "", 0}).id_of(key)};
  EXPECT_EQ(ids.size(), 4);
}

TEST(KeyPair, BothEndsAndNobodyElseGetThePairKey) {
  const NetworkKey network({"test", "", 0});
  const KeyPair a({1});
  const KeyPair b({2});
  ASSERT_TRUE(a.pair_key(b.public_key(), network));
  EXPECT_EQ(a.pair_key(b.public_key(), network), b.pair_key(a.public_key(), network));
  EXPECT_NE(a.pair_key(b.public_key(), network), KeyPair({3}).pair_key(b.public_key(), network));
  EXPECT_FALSE(a.pair_key(PublicKey{{1}}, network))
      << "the neutral point would give a key that anyone knows";
}

TEST(KeyPair, SignatureHoldsForOneKeyAndOneDigest) {
  const KeyPair keys({1});
  const Signature signature = keys.sign(Key{1});
  EXPECT_TRUE(verify(keys.public_key(), Key{1}, signature));
  EXPECT_FALSE(verify(keys.public_key(), Key{2}, signature));
  EXPECT_FALSE(verify(KeyPair({2}).public_key(), Key{1}, signature));
  EXPECT_FALSE(verify(keys.public_key(), Key{1}, ByteView(signature).first(63)));
}

TEST(Printable, KeepsAnyScriptAndDefusesTerminalControls) {
  EXPECT_EQ(printable("Grüße 日本語 🦊"), "Grüße 日本語 🦊");
  EXPECT_EQ(printable("\x1b[2J\n"), "\\x1b[2J\\x0a");
  EXPECT_EQ(printable("\xc2\x9b"), "\\xc2\\x9b");
  EXPECT_EQ(printable(std::string{'\xe2', '\x80', '\xae'}), "\\xe2\\x80\\xae");
  EXPECT_EQ(printable("\xc0\x9b\xe6\x97"), "\\xc0\\x9b\\xe6\\x97");
}

}  // namespace
}  // namespace warren::test
