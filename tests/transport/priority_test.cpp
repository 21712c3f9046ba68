#include "support/testbed.hpp"

namespace warren::test {
namespace {

Task<> write_bulk_data(Stream& stream) {
  for (;;) co_await write_all(stream, std::string(64 << 10, 'b'));
}

Task<> count_bytes(Stream& stream, std::size_t& count) {
  for (;;) {
    const std::string piece = co_await read_exactly(stream, 1024);
    count += piece.size();
  }
}

/// Sixteen streams fill a link of 8 Mbit/s.
class Priorities : public testing::Test {
 protected:
  Priorities() {
    alice.host.link().bits_per_second = 8'000'000;
    for (auto& ends : bulk) ends = bed.pair(alice, bob);
    for (std::size_t i = 0; i < bulk.size(); ++i) {
      bed.start(write_bulk_data(bulk[i].first));
      bed.start(count_bytes(bulk[i].second, received[i]));
    }
    bed.world.run_for(1s);
  }
  ~Priorities() override {
    for (auto& ends : bulk) ends.first.abort();
    bed.world.run_for(1s);
  }

  Duration time_to_deliver(int priority) {
    auto [near, far] = bed.pair(alice, bob);
    near.set_priority(priority);
    const std::string message = noise(100'000);
    const Duration start = bed.world.now();
    bed.write(near, message);
    EXPECT_TRUE(bed.read(far, message.size()) == message);
    return bed.world.now() - start;
  }

  Testbed bed{3};
  Member& alice = bed.add(Site::open);
  Member& bob = bed.add(Site::open);
  std::array<std::pair<Stream, Stream>, 16> bulk;
  std::array<std::size_t, 16> received{};
};

TEST_F(Priorities, AnUrgentStreamPassesBulk) {
  EXPECT_GT(time_to_deliver(0), 1500ms);
  EXPECT_LT(time_to_deliver(1), 400ms);
}

TEST_F(Priorities, ChangeWhileDataWaitsAndEqualsShare) {
  for (std::size_t i = 2; i < bulk.size(); ++i) bulk[i].first.set_priority(-1);
  bed.world.run_for(500ms);
  received = {};
  bed.world.run_for(1s);
  EXPECT_GT(std::min(received[0], received[1]), 350'000U);
  EXPECT_LT(*std::max_element(received.begin() + 2, received.end()), 10'000U);
}

TEST_F(Priorities, HoldUpNoConnectInEitherDirection) {
  for (auto& ends : bulk) ends.first.set_priority(1);
  const Duration start = bed.world.now();
  bed.pair(alice, bob);
  bed.pair(bob, alice);
  EXPECT_LT(bed.world.now() - start, 1s);
}

}  // namespace
}  // namespace warren::test
