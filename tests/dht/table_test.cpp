#include <numeric>

#include "support/property.hpp"
#include "support/testbed.hpp"

namespace warren::test {
namespace {

using Standing = RoutingTable::Standing;

NodeId numbered(std::uint8_t first, std::uint32_t number) {
  NodeId::Bytes bytes{first};
  store(bytes.data() + 1, number);
  return NodeId(bytes);
}

Endpoint public_host(std::uint32_t subnet, std::uint8_t host = 1, std::uint16_t port = 1) {
  return {Address::v4(0x14000000 + (subnet << 8) + host), port};
}

NodeId::Bytes plain_xor(const NodeId& a, const NodeId& b) {
  NodeId::Bytes bytes{};
  std::ranges::transform(a.bytes(), b.bytes(), bytes.begin(), std::bit_xor<std::uint8_t>());
  return bytes;
}

/// Shares up to all of its bytes with `base`, so that long prefixes and ties are common.
NodeId near_id(const NodeId& base, Random& random, int difficulty) {
  auto bytes = random.array<Key>();
  std::copy_n(base.bytes().begin(), random.below(2) == 0 ? 0 : random.below(20), bytes.begin());
  return NetworkKey({"", "", difficulty}).place(bytes);
}

TEST(RoutingTable, YoungerHalfOfABucketIsAFairSampleHoweverOftenRoutersCall) {
  RoutingTable table({}, 0, bucket_size, Key{1});
  const auto meet = [&](std::uint32_t number, int second) {
    const NodeId id = numbered(0x80, number);
    const bool wanted = table.wants(id, public_host(number));
    EXPECT_EQ(table.answered({}, id, public_host(number), Time(second * 1s)), wanted);
  };
  const auto held_of_first = [&](std::uint32_t count) {
    std::uint32_t held = 0;
    for (std::uint32_t i = 0; i < count; ++i) held += table.find(numbered(0x80, i)) ? 1 : 0;
    return held;
  };
  for (int i = 0; i < 1000; ++i) meet(i, i);
  for (int again = 0; again < 1000; ++again) meet(again % 20, 1000 + again);
  EXPECT_EQ(table.size(), bucket_size);
  EXPECT_EQ(held_of_first(10), 10);
  EXPECT_LE(held_of_first(20), 11);
}

TEST(Distance, AgreesWithBytewiseXor) {
  expect_property([](const Key& seed) {
    Random random(seed);
    const NodeId target(random.array<NodeId::Bytes>());
    const NodeId a = near_id(target, random, 0);
    const NodeId b = near_id(a, random, 0);
    RC_ASSERT(closer(target, a, b) == (plain_xor(target, a) < plain_xor(target, b)));
    RC_ASSERT(shared_bits(a, b) == leading_zero_bits(NodeId(plain_xor(a, b))));
  });
}

TEST(Closest, EachVersionAgreesWithSortingEverything) {
  expect_property([](const Key& seed) {
    Random random(seed);
    // From spread evenly to crowded into the last few bits, at either end of the range too.
    const std::uint64_t base =
        std::array<std::uint64_t, 3>{0, UINT64_MAX, random.next()}[random.below(3)];
    const std::uint64_t most_shift = 1 + random.below(64);
    const std::uint64_t least_shift = random.below(2) * random.below(most_shift);
    const auto any_value = [&] {
      return base ^ (random.next() >>
                     (least_shift + random.below(2) * random.below(most_shift - least_shift)));
    };
    std::set<std::uint64_t> values;
    for (std::uint64_t count = random.below(2 + random.below(600)); count > 0; --count)
      values.insert(any_value());
    const std::vector<std::uint64_t> sorted(values.begin(), values.end());
    for (int turn = 0; turn < 20; ++turn) {
      const std::uint64_t target =
          turn % 4 == 0 && !sorted.empty() ? sorted[random.below(sorted.size())] : any_value();
      const std::size_t wanted = random.below(40);
      std::vector<std::uint32_t> expected(sorted.size());
      std::iota(expected.begin(), expected.end(), 0);
      std::ranges::sort(expected, {}, [&](std::uint32_t at) { return sorted[at] ^ target; });
      expected.resize(std::min(wanted, sorted.size()));
      for (const ClosestVersion& version : closest_versions()) {
        std::vector<std::uint32_t> found(wanted);
        found.resize(version.find(sorted, target, found));
        RC_ASSERT(found == expected);
      }
    }
  });
}

TEST(RoutingTable, ClosestAgreesWithSortingEverything) {
  expect_property([](const Key& seed, std::uint16_t size, bool clustered) {
    Random random(seed);
    const int difficulty = static_cast<int>(random.below(33));
    const NodeId base = near_id({}, random, difficulty);
    const auto any_id = [&] {
      return near_id(clustered ? base : NodeId(random.array<NodeId::Bytes>()), random, difficulty);
    };
    RoutingTable table(any_id(), difficulty, 1000);
    std::set<NodeId> held;
    for (std::uint32_t i = 0; i < size % 600U; ++i) {
      const NodeId id = any_id();
      table.answered({}, id, public_host(i), {});
      held.insert(id);
      if (i % 5 != 0) continue;
      table.remove(id);
      held.erase(id);
    }
    const NodeId target = any_id();
    std::vector<NodeId> expected(held.begin(), held.end());
    std::ranges::sort(expected, {}, [&](const NodeId& id) { return plain_xor(target, id); });
    std::vector<NodeId> visited;
    table.visit_closest(target, [&](const RoutingTable::Entry& entry) {
      visited.push_back(entry.contact.id);
      return true;
    });
    RC_ASSERT(visited == expected);
  });
}

TEST(RoutingTable, FullBucketKeepsItsOldContactsUntilOneGoesBad) {
  RoutingTable table({}, 0);
  for (std::uint32_t i = 0; i <= bucket_size; ++i)
    table.answered({}, numbered(0x80, i), public_host(i), {});
  EXPECT_EQ(table.size(), bucket_size);
  EXPECT_EQ(table.find(numbered(0x80, bucket_size)), nullptr);
  EXPECT_TRUE(table.wants(numbered(0x40, 0), public_host(99)));

  table.missed(numbered(0x80, 3), public_host(3));
  EXPECT_EQ(table.find(numbered(0x80, 3))->standing({}), Standing::questionable);
  table.missed(numbered(0x80, 3), public_host(3));
  EXPECT_EQ(table.find(numbered(0x80, 3)), nullptr);
  EXPECT_NE(table.find(numbered(0x80, bucket_size)), nullptr) << "the replacement takes its place";
}

TEST(RoutingTable, BadContactStaysWithoutAReplacementAndCanRecover) {
  RoutingTable table({}, 0);
  const NodeId id = numbered(0x80, 1);
  table.answered({}, id, public_host(1), {});
  EXPECT_EQ(table.find(id)->standing(Time(1min)), Standing::good);
  EXPECT_EQ(table.find(id)->standing(Time(16min)), Standing::questionable);
  table.missed(id, public_host(2));
  EXPECT_EQ(table.find(id)->misses, 0)
      << "silence at an address that someone else named says nothing";
  table.missed(id, public_host(1));
  table.missed(id, public_host(1));
  EXPECT_EQ(table.find(id)->standing({}), Standing::bad);
  EXPECT_TRUE(table.answered({}, id, public_host(1), Time(1h)));
  EXPECT_EQ(table.find(id)->standing(Time(1h)), Standing::good);
}

TEST(RoutingTable, OnePublicAddressOrSubnetGetsFewPlaces) {
  const auto admitted = [](const std::function<Endpoint(std::uint8_t)>& address) {
    RoutingTable table({}, 0);
    for (std::uint8_t i = 1; i <= 15; ++i) table.answered({}, numbered(i, 0), address(i), {});
    return table.size();
  };
  EXPECT_EQ(admitted([](std::uint8_t i) { return public_host(1, 1, i); }),
            RoutingTable::max_per_address);
  EXPECT_EQ(admitted([](std::uint8_t i) { return public_host(1, i); }),
            RoutingTable::max_per_subnet);
  EXPECT_EQ(admitted([](std::uint8_t i) { return Endpoint{Address::v4(0x7f000001), i}; }), 15);
}

Registration registration(std::uint32_t number, Instance instance, Time heard = {}) {
  return {.instance = instance,
          .route = {public_host(number)},
          .last_heard = heard,
          .expires = heard + 1min,
          .channel = number};
}

TEST(HomeIndex, CacheDropsTheLeastUsedAndNeverARegistration) {
  HomeIndex index;
  index.attach(numbered(1, 0), registration(1, 1));
  index.cache(numbered(2, 0), "used", {});
  index.cached(numbered(2, 0), {});
  for (std::uint32_t i = 0; i < 2 * HomeIndex::max_cached; ++i)
    index.cache(numbered(3, i), "other", Time(Duration(i)));
  EXPECT_EQ(index.cache_size(), HomeIndex::max_cached);
  EXPECT_NE(index.cached(numbered(2, 0), {}), nullptr);
  EXPECT_EQ(index.cached(numbered(3, 0), {}), nullptr);
  EXPECT_EQ(index.cached(numbered(2, 0), Time(HomeIndex::cache_life)), nullptr);
  EXPECT_NE(index.find(numbered(1, 0), 1), nullptr);
}

TEST(HomeIndex, OneKeyKeepsItsLiveliestInstances) {
  HomeIndex index;
  const NodeId id = numbered(1, 0);
  for (std::uint32_t i = 1; i <= 20; ++i) index.attach(id, registration(i, i, Time(i * 1s)));
  EXPECT_EQ(index.attached(), HomeIndex::max_instances);
  EXPECT_EQ(index.instances(id).front().instance, 20);
  index.expire(Time(79s));
  EXPECT_EQ(index.attached(), 1);
}

TEST(HomeIndex, CountsAnIpv6NetworkAsOneAddress) {
  HomeIndex index;
  for (std::uint32_t number = 1; number <= HomeIndex::max_per_address + 1; ++number) {
    Registration one = registration(number, 1);
    one.route.remote = parse_endpoint("[2001:db8::]:1");
    store(one.route.remote.address.bytes.data() + 8, number);
    index.attach(numbered(1, number), one);
  }
  EXPECT_EQ(index.attached(), HomeIndex::max_per_address);
}

TEST(HomeIndex, RefusesPastItsLimits) {
  HomeIndex index;
  std::uint32_t number = 0;
  const auto attach_from = [&](std::uint32_t host) {
    Registration one = registration(++number, 1);
    one.route.remote = public_host(host);
    return index.attach(numbered(1, number), one);
  };
  while (attach_from(0)) {
  }
  EXPECT_EQ(index.attached(), HomeIndex::max_per_address);
  while (attach_from(number)) {
  }
  EXPECT_EQ(index.attached(), HomeIndex::max_attached);
}

}  // namespace
}  // namespace warren::test
