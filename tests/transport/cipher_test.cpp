#include "support/testbed.hpp"

namespace warren::test {
namespace {

TEST(Cipher, IsChaChaIfEitherEndLacksAesInstructions) {
  for (const auto& [caller, callee] :
       {std::pair(true, true), {false, true}, {true, false}, {false, false}}) {
    SCOPED_TRACE(testing::Message() << caller << callee);
    std::string log;
    Testbed bed(3);
    Member& alice = bed.add(Site::open);
    Member& bob = bed.add(Site::open);
    alice.core().sessions().fast_aes = caller;
    bob.core().sessions().fast_aes = callee;
    alice.core().runtime->monitor.log = [&log](LogLevel, std::string_view line) { log += line; };
    auto [out, in] = bed.pair(alice, bob);
    EXPECT_NE(log.find(caller && callee ? "AES-128-GCM" : "CHACHA20-POLY1305"), std::string::npos)
        << log;
    const std::string text = noise(100'000);
    std::string received(text.size(), 0);
    bed.start(asio::async_write(out, asio::buffer(text), asio::use_awaitable));
    bed.wait(asio::async_read(in, asio::buffer(received), asio::use_awaitable));
    EXPECT_TRUE(received == text);
  }
}

}  // namespace
}  // namespace warren::test
