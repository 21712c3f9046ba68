#include <warren/records.hpp>

#include "support/testbed.hpp"

namespace warren::test {
namespace {

using Capture = std::map<Kind, std::vector<Bytes>>;

Capture capture_every_kind() {
  Testbed bed(0);
  Capture capture;
  const Mask mask(NetworkKey(bed.options().network).key());
  bed.fabric().tap = [&](SimHost&, SimPacket& packet) {
    Bytes unmasked = packet.bytes;
    EXPECT_TRUE(mask.remove(unmasked));
    capture[kind_of(unmasked)].push_back(packet.bytes);
    return true;
  };
  while (bed.routers.size() < 25) bed.routers.push_back(&bed.add(Site::open));
  Member& bob = bed.add();
  bed.serve_echo(bob);
  for (int i = 0; i < 100; ++i) {
    Member& alice = bed.add();
    if (i % 20 == 0) alice.host.link().mtu = 1280;
    // All zeros, so that any plaintext that showed through would stand out.
    bed.wait(records::put(alice.node, "name", std::string(1000, '\0')));
    bed.echo(alice, bob.id());
    if (i % 20 == 0) alice.host.link().mtu = 600;
    bed.echo(alice, bob.id(), std::string(i % 20 == 0 ? 100'000 : 1000, '\0'));
    bed.wait(alice.node.close());
  }
  bed.fabric().tap = nullptr;
  return capture;
}

/// The largest deviation of any bit from even, in standard deviations, at any position that 100 or
/// more of the packets have.
double worst_skew(const std::vector<Bytes>& packets) {
  std::vector<std::array<double, 9>> counts(max_datagram_size);
  for (const Bytes& packet : packets) {
    for (std::size_t at = 0; at < packet.size(); ++at) {
      for (int bit = 0; bit < 8; ++bit) counts[at][bit] += (packet[at] >> bit) & 1;
      ++counts[at][8];
    }
  }
  double worst = 0;
  for (const auto& count : counts) {
    for (int bit = 0; bit < 8 && count[8] >= 100; ++bit)
      worst = std::max(worst, std::abs(2 * count[bit] - count[8]) / std::sqrt(count[8]));
  }
  return worst;
}

TEST(OnTheWire, NoBitIsFixedOrSkewedAndNoSizeMarksAControlMessage) {
  Capture capture = capture_every_kind();
  EXPECT_EQ(capture.size(), 10) << "every kind";
  for (auto& [kind, packets] : capture) {
    EXPECT_GE(packets.size(), 100) << static_cast<int>(kind);
    // A relayed packet is seen twice, and would count as a pattern.
    std::ranges::sort(packets, {}, [](const Bytes& packet) {
      return load<std::uint64_t>(packet.data() + packet.size() - 8);
    });
    const auto same_tail = [](const Bytes& a, const Bytes& b) {
      return std::equal(a.end() - 8, a.end(), b.end() - 8);
    };
    packets.erase(std::unique(packets.begin(), packets.end(), same_tail), packets.end());
    // Chance passes 7 in one of ten million runs. A fixed bit gives 10 or more.
    EXPECT_LT(worst_skew(packets), 7) << static_cast<int>(kind);
  }
  std::map<std::size_t, std::size_t> sizes;
  for (const Bytes& packet : capture[Kind::control]) ++sizes[packet.size()];
  for (const auto& [size, count] : sizes)
    EXPECT_LT(count * 50, capture[Kind::control].size()) << size;

  std::vector<Bytes> unmasked = capture[Kind::control];
  for (Bytes& packet : unmasked) Mask(NetworkKey({}).key()).remove(packet);
  EXPECT_GT(worst_skew(unmasked), 20) << "the measure does see a pattern where there is one";
}

}  // namespace
}  // namespace warren::test
