#include "cli/udp_wire.hpp"

#include <gtest/gtest.h>

#include "cli/flow_table.hpp"
#include "cli/udp_queue.hpp"
#include "crypto/src/text.hpp"

namespace warren::test {
namespace {

class UdpWire : public testing::Test {
 protected:
  static std::string hex(const std::string& bytes) {
    return detail::to_hex(detail::bytes_of(bytes));
  }

  static cli::UdpPacket packet_of(std::size_t size) {
    cli::UdpPacket packet{7, {}};
    for (std::size_t i = 0; i < size; ++i) packet.data += static_cast<char>(i % 251);
    return packet;
  }

  std::optional<std::string> add(const std::string& datagram) {
    const auto packet = reassembler.add(cli::UdpFragment::decode(datagram).value());
    return packet ? std::optional(packet->data) : std::nullopt;
  }

  cli::UdpReassembler reassembler;
};

TEST_F(UdpWire, HasTheBytesThatTheProtocolStates) {
  EXPECT_EQ(hex(cli::UdpHello{1, 0x0102}.encode()), "010201000000000000");
  EXPECT_EQ(hex(cli::UdpFrame{cli::UdpFrame::Kind::pong, 3, 0x0405}.encode()), "02030000000504");
  EXPECT_EQ(hex(cli::UdpFragment::split(1, 3, {2, "hi"}).at(0)),
            "0100000000000000020000000300000000016869");
}

TEST_F(UdpWire, JoinsFragmentsInAnyOrderAndOnce) {
  for (const std::size_t size : {0, 1, 1282, 1283, 2564, 10256}) {
    const cli::UdpPacket packet = packet_of(size);
    std::vector<std::string> datagrams = cli::UdpFragment::split(1, 1, packet);
    EXPECT_LE(datagrams.at(0).size(), DatagramSocket::max_size);
    for (; datagrams.size() > 1; datagrams.pop_back()) {
      EXPECT_EQ(add(datagrams.back()), std::nullopt);
      EXPECT_EQ(add(datagrams.back()), std::nullopt);
    }
    EXPECT_EQ(add(datagrams.front()), packet.data);
  }
  EXPECT_TRUE(cli::UdpFragment::split(1, 1, packet_of(10257)).empty());
}

TEST_F(UdpWire, ForgetsTheOldestUnfinishedPacket) {
  const cli::UdpPacket packet = packet_of(2000);
  for (std::uint32_t serial = 0; serial <= cli::UdpReassembler::max_unfinished; ++serial)
    add(cli::UdpFragment::split(1, serial, packet).at(0));
  EXPECT_EQ(add(cli::UdpFragment::split(1, 1, packet).at(1)), packet.data);
  EXPECT_EQ(add(cli::UdpFragment::split(1, 0, packet).at(1)), std::nullopt);
}

TEST_F(UdpWire, RefusesWhatIsMalformed) {
  const auto fragment = [](char index, char count, std::size_t size) {
    const std::string bytes = std::string(16, 0) + index + count + std::string(size, 'x');
    return cli::UdpFragment::decode(bytes).has_value();
  };
  EXPECT_TRUE(fragment(7, 8, 1282));
  EXPECT_FALSE(fragment(8, 8, 1));
  EXPECT_FALSE(fragment(0, 9, 1));
  EXPECT_FALSE(fragment(0, 0, 1));
  EXPECT_FALSE(fragment(0, 1, 1283));
  EXPECT_FALSE(cli::UdpFragment::decode("short"));
  EXPECT_FALSE(cli::UdpHello::decode(cli::UdpHello{0, 1}.encode()));
  EXPECT_TRUE(cli::UdpFrame::decode(cli::UdpFrame{{}, 1, 65507}.encode()));
  EXPECT_FALSE(cli::UdpFrame::decode(cli::UdpFrame{{}, 1, 65508}.encode()));
}

TEST(UdpFlowTable, GivesUpTheFlowThatWasUsedLongestAgo) {
  const auto at = [](int seconds) {
    return cli::FlowTable<char>::TimePoint(std::chrono::seconds(seconds));
  };
  cli::FlowTable<char> flows;
  flows.add(1, 'a', at(1));
  flows.add(2, 'b', at(2));
  flows.use(1, at(3));
  EXPECT_FALSE(flows.has_unused_since(at(1)));
  EXPECT_TRUE(flows.has_unused_since(at(2)));
  EXPECT_EQ(flows.take_idlest(), 'b');
  EXPECT_EQ(flows.use(2, at(4)), nullptr);
  EXPECT_FALSE(flows.has_unused_since(at(2)));
}

TEST(UdpQueue, DropsTheOldestPastEitherLimit) {
  for (const auto& [size, room] : {std::pair{1U, 4096U}, {32U << 10, 32U}}) {
    cli::UdpQueue queue;
    for (cli::FlowId flow = 0; flow <= room; ++flow) queue.push({flow, std::string(size, 'x')}, {});
    for (cli::FlowId flow = 1; flow <= room; ++flow) ASSERT_EQ(queue.pop().flow, flow);
    EXPECT_TRUE(queue.empty());
  }
}

TEST(UdpQueue, KeepsAPacketHalfASecondOrFiveWhileConnecting) {
  const auto at = [](int time) {
    return cli::UdpQueue::TimePoint(std::chrono::milliseconds(time));
  };
  for (const auto& [connected, last] : {std::pair{0, 1500}, {3000, 3500}, {5900, 6000}}) {
    cli::UdpQueue queue;
    queue.push({}, at(1000));
    EXPECT_TRUE(queue.has_fresh(at(5999)));
    EXPECT_FALSE(queue.has_fresh(at(6001)));
    queue.drop_stale(at(connected), at(last));
    EXPECT_FALSE(queue.empty()) << connected;
    queue.drop_stale(at(connected), at(last + 1));
    EXPECT_TRUE(queue.empty()) << connected;
  }
}

}  // namespace
}  // namespace warren::test
