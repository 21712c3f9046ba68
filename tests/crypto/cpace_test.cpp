#include "crypto/src/cpace.hpp"

#include <gtest/gtest.h>

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

Key key_from_hex(std::string_view hex) {
  Key key{};
  EXPECT_TRUE(from_hex(hex, ByteSpan(key).first(hex.size() / 2)));
  return key;
}

// The values are those of the draft's test vector for ristretto255 and SHA-512.
TEST(Cpace, ComputesTheSessionKeyOfTheDraft) {
  const Cpace::Inputs inputs{
      "Password",
      "oc\x0b"
      "B_responder\x0b"
      "A_initiator",
      field_of(key_from_hex("7e4b4791d6a8ef019b936c79fb7f2c57")).substr(0, 16), "ADa", "ADb"};
  Cpace a(inputs, true,
          key_from_hex("da3d23700a9e5699258aef94dc060dfda5ebb61f02a5ea77fad53f4ff0976d08"));
  Cpace b(inputs, false,
          key_from_hex("d2316b454718c35362d83d69df6320f38578ed5984651435e2949762d900b80d"));
  ASSERT_TRUE(a.take_share(b.share()) && b.take_share(a.share()));
  EXPECT_EQ(to_hex(a.session_key()),
            "4c5469a16b2364c4b944ebc1a79e51d1674ad47db26e8718154f59faebfaa52d"
            "8346f30aa58377117eb20d527f2cbc5c76381f7fd372e89df8239f87f2e02ed1");
  EXPECT_TRUE(a.confirms(b.confirmation()) && b.confirms(a.confirmation()));
  EXPECT_FALSE(a.confirms(a.confirmation()));
}

TEST(Cpace, ConfirmsNothingIfAnyInputDiffers) {
  const Cpace::Inputs inputs{"password", "ann bob", "session"};
  for (const auto field :
       {&Cpace::Inputs::password, &Cpace::Inputs::channel, &Cpace::Inputs::session}) {
    Cpace::Inputs other = inputs;
    other.*field += '!';
    Cpace a(inputs, true, Key{1});
    Cpace b(other, false, Key{2});
    ASSERT_TRUE(a.take_share(b.share()) && b.take_share(a.share()));
    EXPECT_FALSE(a.confirms(b.confirmation()) || b.confirms(a.confirmation()));
  }
}

TEST(Cpace, RefusesTheNeutralPointAndWhatIsNoPoint) {
  Cpace one({}, true, Key{1});
  EXPECT_FALSE(one.take_share({}));
  EXPECT_FALSE(one.take_share({1}));
}

}  // namespace
}  // namespace warren::detail
