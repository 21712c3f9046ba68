#include "support/property.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

TEST(Address, ScopesAreThoseOfTheDesign) {
  const auto scope = [](const char* text) { return Address::parse(text).value().scope(); };
  for (const char* text : {"127.0.0.1", "127.9.9.9", "::1"})
    EXPECT_EQ(scope(text), Scope::loopback) << text;
  for (const char* text : {"10.1.2.3", "172.31.0.1", "192.168.0.1", "100.64.0.1", "169.254.1.1",
                           "fd00::1", "fe80::1"}) {
    EXPECT_EQ(scope(text), Scope::local) << text;
  }
  for (const char* text : {"198.18.0.1", "172.32.0.1", "100.128.0.1", "2001:db8::1"})
    EXPECT_EQ(scope(text), Scope::global) << text;
  for (const char* text : {"0.0.0.0", "224.0.0.1", "255.255.255.255", "::", "ff02::1"})
    EXPECT_EQ(scope(text), Scope::invalid) << text;
}

TEST(Address, EndpointsSurviveTextAndWire) {
  for (const char* text : {"198.18.0.1:4870", "[2001:db8::1]:1"}) {
    EXPECT_EQ(Endpoint::decode(parse_endpoint(text).encode()).to_string(), text);
  }
  for (const char* text :
       {"", "4870", ":1", "1.2.3.4", "1.2.3.4:", "1.2.3.4:65536", "::1:5", "[::1]", "host:1"}) {
    EXPECT_EQ(error_from([&] { parse_endpoint(text); }), Error::invalid_address) << text;
  }
}

TEST(TimerQueue, FiresByDeadlineAndThenByOrderOfSetting) {
  expect_property([](const std::vector<std::pair<std::uint8_t, bool>>& plan) {
    TimerQueue queue([](Time) {});
    std::list<Timer> timers;
    std::vector<std::size_t> fired;
    std::vector<std::size_t> expected;
    for (std::size_t i = 0; i < plan.size(); ++i) {
      timers.emplace_back(queue, [&fired, i] { fired.push_back(i); })
          .set(Time(Duration(plan[i].first % 8)));
    }
    std::size_t i = 0;
    for (Timer& timer : timers) {
      if (plan[i].second)
        timer.cancel();
      else
        expected.push_back(i);
      ++i;
    }
    std::ranges::stable_sort(expected, {}, [&](std::size_t at) { return plan[at].first % 8; });
    queue.run(Time(1s));
    RC_ASSERT(fired == expected);
  });
}

TEST(ReplayWindow, AcceptsEachRecentCounterOnce) {
  ReplayWindow<64> window;
  EXPECT_TRUE(window.accept(100));
  EXPECT_FALSE(window.accept(100));
  EXPECT_TRUE(window.accept(37));
  EXPECT_FALSE(window.accept(37));
  EXPECT_FALSE(window.accept(36));
  EXPECT_TRUE(window.accept(UINT64_MAX));
  EXPECT_FALSE(window.accept(101));
}

TEST(ByteQueue, GivesBackWhatWentIn) {
  expect_property(
      [](const std::vector<std::tuple<std::uint16_t, std::uint16_t, std::uint16_t>>& steps) {
        ByteQueue queue;
        std::string written;
        std::size_t taken = 0;
        for (const auto& [append, take, drop] : steps) {
          const std::string more = noise(append % 3000, written.size());
          queue.append(bytes_of(more));
          written += more;
          const auto runs = queue.peek();
          const std::string next = field_of(runs[0]) + field_of(runs[1]);
          RC_ASSERT(next == written.substr(taken, next.size()));
          RC_ASSERT(next.empty() == (taken == written.size()));
          const std::size_t step = std::min<std::size_t>(take % 4000, queue.untaken());
          queue.take(step);
          taken += step;
          queue.drop(std::min<std::size_t>(drop % 4000, queue.size() - queue.untaken()));
        }
      });
}

TEST(Fragmenter, OneUnfinishedPacketPastItsRoomPushesOutTheOldest) {
  Random random(Key{});
  Fragmenter sender;
  Fragmenter receiver;
  std::vector<Bytes> pieces;
  for (int packet = 0; packet <= 32; ++packet) {
    sender.split(bytes_of(noise(1000)), 548, random,
                 [&](ByteSpan piece) { pieces.emplace_back(piece.begin(), piece.end()); });
    EXPECT_FALSE(receiver.join(pieces.end()[-2]));
  }
  EXPECT_TRUE(receiver.join(pieces[3]));
  EXPECT_FALSE(receiver.join(pieces[1]));
}

TEST(Fragmenter, JoinsPiecesInAnyOrder) {
  Random random(Key{});
  Fragmenter sender;
  Fragmenter receiver;
  for (std::size_t size = 1; size <= 1444; size += 13) {
    const std::string payload = noise(size, size);
    std::vector<Bytes> pieces;
    sender.split(bytes_of(payload), 548, random,
                 [&](ByteSpan piece) { pieces.emplace_back(piece.begin(), piece.end()); });
    random.shuffle(pieces);
    std::optional<ByteView> joined;
    for (const Bytes& piece : pieces) {
      EXPECT_LE(piece.size(), 548);
      EXPECT_FALSE(joined);
      joined = receiver.join(piece);
    }
    EXPECT_EQ(text_of(joined.value()), payload);
  }
}

TEST(PeerCache, EvictsOnlyWhatWasNotUsedLately) {
  PeerCache cache(4);
  const auto key = [](std::uint8_t number) { return PublicKey{{number}}; };
  for (std::uint8_t i = 1; i <= 5; ++i) cache.insert({key(i)});
  cache.find(key(2));
  cache.insert({key(6)});
  EXPECT_EQ(cache.size(), 4);
  EXPECT_NE(cache.find(key(2)), nullptr);
  EXPECT_EQ(cache.find(key(3)), nullptr);
}

}  // namespace
}  // namespace warren::test
