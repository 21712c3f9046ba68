#include <warren/signature.hpp>

#include "crypto/src/text.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

class Signatures : public testing::Test {
 protected:
  const Network network{"fixtures", "", 0};
  const Identity ann{network, Identity::Seed{1}};
  const std::string signature = sign(ann, "shop/order/1", "two pears");
};

TEST_F(Signatures, HoldOnlyForTheirSignerContextDataAndNetwork) {
  EXPECT_TRUE(verify(network, ann.id(), "shop/order/1", "two pears", signature));
  const Identity bob(network, Identity::Seed{2});
  EXPECT_FALSE(verify(network, bob.id(), "shop/order/1", "two pears", signature));
  EXPECT_FALSE(verify(network, ann.id(), "shop/order/2", "two pears", signature));
  EXPECT_FALSE(verify(network, ann.id(), "shop/order/1", "ten pears", signature));
  EXPECT_FALSE(verify(network, ann.id(), "shop/order/1t", "wo pears", signature));

  const Network other{"other", "", 0};
  const Identity same_key(other, ann.seed());
  EXPECT_FALSE(verify(other, same_key.id(), "shop/order/1", "two pears", signature));
  const Network harder{"fixtures", "", 32};
  EXPECT_FALSE(verify(harder, ann.id(), "shop/order/1", "two pears", signature));
}

TEST_F(Signatures, ThatAreChangedOrCutAreFalse) {
  ASSERT_EQ(signature.size(), signature_size);
  for (std::size_t at = 0; at < signature.size(); ++at) {
    std::string changed = signature;
    changed[at] ^= 1;
    EXPECT_FALSE(verify(network, ann.id(), "shop/order/1", "two pears", changed)) << at;
    EXPECT_FALSE(verify(network, ann.id(), "shop/order/1", "two pears", signature.substr(0, at)));
  }
  EXPECT_FALSE(verify(network, ann.id(), "shop/order/1", "two pears", signature + '\0'));
}

TEST_F(Signatures, CoverDataOfAnySize) {
  EXPECT_TRUE(verify(network, ann.id(), "c", {}, sign(ann, "c", {})));
  std::string large = noise(1 << 20);
  const std::string of_large = sign(ann, "c", large);
  EXPECT_TRUE(verify(network, ann.id(), "c", large, of_large));
  large.back() ^= 1;
  EXPECT_FALSE(verify(network, ann.id(), "c", large, of_large));
}

TEST_F(Signatures, NeedAContext) {
  for (const std::string& context : {std::string(), std::string(256, 'c')}) {
    EXPECT_EQ(error_from([&] { sign(ann, context, "x"); }), std::errc::invalid_argument);
    EXPECT_EQ(error_from([&] { std::ignore = verify(network, ann.id(), context, "x", signature); }),
              std::errc::invalid_argument);
  }
}

TEST_F(Signatures, AreNoneOfTheProtocolsWhateverTheApplicationSigns) {
  const PublicKey key = KeyPair(ann.seed()).public_key();
  const Key claim = derive("warren claim", {ann.id().bytes()});
  for (const std::string& data : {field_of(claim), field_of(ann.id().bytes())})
    EXPECT_FALSE(verify(key, claim, bytes_of(sign(ann, "warren claim", data)).last(64)));
}

TEST_F(Signatures, OfANodeAreThoseOfItsIdentity) {
  Testbed bed(0);
  NodeOptions options;
  options.network = network;
  const Node& bob = bed.add_unjoined({}, options).node;
  options.identity = ann;
  EXPECT_EQ(bed.add_unjoined({}, options).node.sign("shop/order/1", "two pears"), signature);
  EXPECT_TRUE(bob.verify(ann.id(), "shop/order/1", "two pears", signature));
  EXPECT_FALSE(bob.verify(bob.id(), "shop/order/1", "two pears", signature));
}

// Applications store them.
TEST_F(Signatures, KeepTheirFormat) {
  EXPECT_EQ(to_hex(bytes_of(signature)),
            "01cecc1507dc1ddd7295951c290888f095adb9044d1b73d696e6df065d683bd4fc"
            "78b336d7b626bf9e500b29e9b879972b90f0c9577fdfa95734d271f17ca21eed"
            "da380d009536381edcd057134b33c97ffdaa585af1e88985efb757def6105503");
}

}  // namespace
}  // namespace warren::test
