#include "lib/services/vpn/tunnel.hpp"

#include "support/testbed.hpp"

namespace warren::test {
namespace {

/// Stands where the kernel would.
struct Kernel {
  NetDevice::Receiver transmit;
  std::vector<std::pair<Offload, Bytes>> received;
  std::vector<Prefix> addresses;
};

class KernelSide final : public NetDevice {
 public:
  KernelSide(Kernel& kernel, bool tap) : kernel_(kernel), tap_(tap) {}

  std::string name() const override { return "test0"; }
  bool tap() const override { return tap_; }
  bool has_ipv6() const override { return true; }
  void start(std::size_t /*mtu*/, const MacAddress& /*mac*/, Receiver receiver) override {
    kernel_.transmit = std::move(receiver);
  }
  void set_address(const Prefix& address) override { kernel_.addresses.push_back(address); }
  void write(const Offload& offload, ByteView packet) override {
    kernel_.received.emplace_back(offload, Bytes(packet.begin(), packet.end()));
  }

 private:
  Kernel& kernel_;
  bool tap_;
};

struct Edge {
  Address address(bool v6 = false) const { return tunnel->addresses().at(v6 ? 1 : 0).address; }

  Member* member = nullptr;
  Kernel kernel;
  std::shared_ptr<Tunnel> tunnel;
};

struct Office {
  Task<std::shared_ptr<Tunnel>> open(Edge& edge, const std::string& address, bool tap) {
    TunnelOptions options{"office", std::string(64, 'd')};
    if (!address.empty()) options.addresses = {Prefix::parse(address)};
    return Tunnel::open(edge.member->node, options, std::make_unique<KernelSide>(edge.kernel, tap));
  }
  Edge& add(const std::string& address = {}, bool tap = false) {
    Edge& edge = edges.emplace_back(Edge{&bed.add()});
    edge.tunnel = bed.wait(open(edge, address, tap));
    return edge;
  }
  void transmit(Edge& from, Bytes packet, const Offload& offload = {}) {
    from.kernel.transmit(offload, packet);
    bed.world.run_for(1s);
  }

  Testbed bed;
  std::list<Edge> edges;
};

/// A TCP packet with the flags ACK and PSH, and no checksums.
Bytes tcp_packet(const Address& from, const Address& to, std::size_t payload_size) {
  const bool v4 = from.is_v4();
  const std::size_t ip = v4 ? 20 : 40;
  const std::size_t length = (v4 ? ip : 0) + 20 + payload_size;
  Bytes packet(ip + 20);
  packet[0] = v4 ? 0x45 : 0x60;
  packet[v4 ? 2 : 4] = static_cast<std::uint8_t>(length >> 8);
  packet[v4 ? 3 : 5] = static_cast<std::uint8_t>(length);
  packet[v4 ? 9 : 6] = 6;
  const std::size_t size = v4 ? 4 : 16;
  std::copy_n(from.bytes.end() - size, size, packet.begin() + ip - 2 * size);
  std::copy_n(to.bytes.end() - size, size, packet.begin() + ip - size);
  // The sequence number wraps.
  std::fill_n(packet.begin() + ip + 4, 3, 0xff);
  packet[ip + 12] = 5 << 4;
  packet[ip + 13] = 0x18;
  const std::string payload = noise(payload_size);
  packet.insert(packet.end(), payload.begin(), payload.end());
  return packet;
}

Bytes ethernet_frame(std::uint8_t from, std::uint8_t to) {
  Bytes frame(60);
  std::fill_n(frame.begin(), 6, to);
  std::fill_n(frame.begin() + 6, 6, from);
  return frame;
}

TEST(Tunnel, CarriesAFullPacketOfEitherFamilyOverAPathThatTakesFarLess) {
  Office office;
  Edge& ann = office.add();
  Edge& bob = office.add();
  bob.member->host.link().mtu = 1280;
  for (const bool v6 : {false, true}) {
    const Bytes packet = tcp_packet(ann.address(v6), bob.address(v6), Tunnel::mtu - (v6 ? 60 : 40));
    office.transmit(ann, packet);
    ASSERT_EQ(bob.kernel.received.size(), v6 ? 2U : 1U);
    EXPECT_EQ(bob.kernel.received.back().second, packet);
  }
}

TEST(Tunnel, AMemberCannotSendFromAnothersAddressOrThroughAMember) {
  Office office;
  Edge& ann = office.add("10.9.0.1/24");
  Edge& bob = office.add("10.9.0.2/24");
  Edge& eve = office.add("10.9.0.3/24");
  office.transmit(eve, tcp_packet(ann.address(), bob.address(), 10));
  office.transmit(eve, tcp_packet(ann.address(true), bob.address(true), 10));
  office.transmit(eve, tcp_packet(Address::v4(0x08080808), bob.address(), 10));
  EXPECT_TRUE(bob.kernel.received.empty());
  office.transmit(eve, tcp_packet(eve.address(), Address::v4(0x0a0900ff), 10));
  EXPECT_EQ(bob.kernel.received.size(), 1U);
  EXPECT_EQ(ann.kernel.received.size(), 1U);
}

TEST(Tunnel, ClaimingTheBroadcastAddressCapturesNothing) {
  Office office;
  Edge& ann = office.add("10.9.0.1/24");
  const Edge& bob = office.add("10.9.0.2/24");
  const Edge& eve = office.add("10.9.0.255/24");
  office.transmit(ann, tcp_packet(ann.address(), eve.address(), 10));
  EXPECT_EQ(bob.kernel.received.size(), 1U);
}

TEST(Tunnel, AChosenAddressThatIsTakenIsRefused) {
  Office office;
  const Edge& ann = office.add("10.9.0.1/24");
  Edge late{&office.bed.add()};
  const Job job = office.bed.finish(office.open(late, "10.9.0.1/24", false));
  EXPECT_EQ(job.error(), asio::error::address_in_use);
  EXPECT_NE(job.message().find(ann.member->id().to_string()), std::string::npos);
  EXPECT_TRUE(late.kernel.addresses.empty());
}

TEST(Tunnel, NeverRoutesThroughItself) {
  Office office;
  Edge& ann = office.add();
  const Edge& bob = office.add();
  EXPECT_FALSE(ann.member->core().rpc().mux().can_reach({bob.address(), 4870}));
  Edge other{&office.bed.add()};
  const std::string lan = other.member->core().rpc().mux().addresses().front().to_string();
  EXPECT_EQ(office.bed.finish(office.open(other, lan + "/24", false)).error(),
            asio::error::address_in_use);
}

TEST(Tunnel, AsASwitchItDropsTheSegmentsOfTheNodesOwnConnections) {
  Office office;
  Edge& ann = office.add("", true);
  const Edge& bob = office.add("", true);
  SimHost& far = SimAccess::host(office.bed.world.add_host());
  const Endpoint server{far.v4, 4870};
  std::unique_ptr<TcpConnection> accepted;
  std::uint16_t own_port = 0;
  const auto runtime = make_sim_runtime(far);
  const auto listener = runtime->listen_tcp(server, [&](auto connection, const Endpoint& from) {
    accepted = std::move(connection);
    own_port = from.port;
  });
  Bytes datagram(min_datagram_size);
  ann.member->core().rpc().mux().send({server, tcp_outbound}, datagram);
  office.bed.world.run_for(1s);
  for (const int port : {own_port + 1, own_port + 0}) {
    Bytes packet = tcp_packet(ann.address(), server.address, 10);
    store(packet.data() + 20, __builtin_bswap16(static_cast<std::uint16_t>(port)));
    store(packet.data() + 22, __builtin_bswap16(server.port));
    packet.insert(packet.begin(), {4, 4, 4, 4, 4, 4, 2, 2, 2, 2, 2, 2, 8, 0});
    office.transmit(ann, packet);
    EXPECT_EQ(bob.kernel.received.size(), 1U) << port - own_port;
  }
}

TEST(Tunnel, AsASwitchItFloodsUntilItHasLearnt) {
  Office office;
  Edge& ann = office.add("", true);
  Edge& bob = office.add("", true);
  const Edge& cat = office.add("", true);
  const Edge& routed = office.add();
  office.transmit(ann, ethernet_frame(2, 4));
  office.transmit(bob, ethernet_frame(4, 2));
  office.transmit(ann, ethernet_frame(2, 4));
  EXPECT_EQ(bob.kernel.received.size(), 2U);
  EXPECT_EQ(cat.kernel.received.size(), 1U);
  office.transmit(ann, ethernet_frame(2, 0xff));
  EXPECT_EQ(cat.kernel.received.size(), 2U);
  EXPECT_TRUE(routed.kernel.received.empty());
  EXPECT_EQ(routed.tunnel->members().at(0).trouble, "it uses TAP");
}

TEST(Tunnel, AsASwitchItLearnsOnlySoManyAddressesOfOneMember) {
  Office office;
  Edge& ann = office.add("", true);
  Edge& bob = office.add("", true);
  const Edge& cat = office.add("", true);
  const auto frame = [](std::size_t at, std::size_t number) {
    Bytes bytes = ethernet_frame(2, 2);
    store(bytes.data() + at + 4, static_cast<std::uint16_t>(number));
    bytes[at + 3] = 0;
    return bytes;
  };
  for (std::size_t number = 0; number <= Tunnel::max_macs_per_member; ++number) {
    Bytes bytes = frame(6, number);
    ann.kernel.transmit({}, bytes);
  }
  office.bed.world.run_for(1s);
  const std::size_t flooded = cat.kernel.received.size();
  office.transmit(bob, frame(0, Tunnel::max_macs_per_member - 1));
  EXPECT_EQ(cat.kernel.received.size(), flooded);
  office.transmit(bob, frame(0, Tunnel::max_macs_per_member));
  EXPECT_EQ(cat.kernel.received.size(), flooded + 1);
}

TEST(Addressing, OfTwoMembersWithOneDerivedAddressTheLaterMoves) {
  const Key secret{};
  const auto id_of = [](int number) {
    NodeId::Bytes bytes{};
    store(bytes.data(), number);
    return NodeId(bytes);
  };
  std::map<Address, int> seen;
  int second = 0;
  const auto address_of = [&](int number) {
    return Addressing(secret, id_of(number), {}, true, false).own().front().address;
  };
  while (seen.emplace(address_of(second), second).second) ++second;
  const NodeId first_id = id_of(seen[address_of(second)]);
  Addressing first(secret, first_id, {}, true, false);
  Addressing later(secret, id_of(second), {}, true, false);
  first.settle();
  EXPECT_FALSE(first.note(id_of(second), later.profile()));
  EXPECT_NE(first.trouble_with(id_of(second)), "");
  EXPECT_TRUE(later.note(first_id, first.profile()));
  first.note(id_of(second), later.profile());
  EXPECT_EQ(first.trouble_with(id_of(second)), "");
  EXPECT_EQ(*first.owner(later.own().front().address), id_of(second));
  EXPECT_EQ(*later.owner(first.own().front().address), first_id);

  // One that claims them outright gets neither, even if it comes first.
  const Addressing thief(secret, id_of(-1), first.own(), true, false);
  Addressing witness(secret, id_of(-2), {}, true, false);
  witness.note(id_of(-1), thief.profile());
  EXPECT_EQ(witness.owner(first.own().back().address), nullptr);
  witness.note(first_id, first.profile());
  EXPECT_EQ(*witness.owner(first.own().front().address), first_id);
  EXPECT_FALSE(first.note(id_of(-1), thief.profile()));
}

TEST(Offload, SegmentsJoinAgainExceptAcrossALoss) {
  for (const char* text : {"10.9.0.1", "fd00::1"}) {
    const Address address = Address::parse(text).value();
    Bytes whole = tcp_packet(address, address, 9500);
    const auto header = static_cast<std::uint16_t>(address.is_v4() ? 40 : 60);
    const Offload offload{Offload::needs_checksum,
                          Offload::tcp_v4,
                          header,
                          1000,
                          static_cast<std::uint16_t>(header - 20),
                          16};
    std::vector<Bytes> segments;
    split_offloaded(offload, whole, false, [&](ByteView head, ByteView rest, bool unsummed) {
      EXPECT_TRUE(unsummed);
      Bytes& segment = segments.emplace_back(head.begin(), head.end());
      segment.insert(segment.end(), rest.begin(), rest.end());
    });
    ASSERT_EQ(segments.size(), 10U);
    for (const std::size_t lost : {std::size_t{99}, std::size_t{3}}) {
      Kernel kernel;
      KernelSide device(kernel, false);
      Coalescer coalescer(device);
      for (std::size_t i = 0; i < segments.size(); ++i) {
        if (i != lost) coalescer.add(segments[i], PacketLayout::of(segments[i], false).value());
      }
      ASSERT_EQ(kernel.received.size(), lost == 3 ? 2U : 1U);
      const auto& [joined, packet] = kernel.received.back();
      const std::size_t size = lost == 3 ? 5500 : 9500;
      EXPECT_EQ(joined.segment_size, 1000);
      ASSERT_EQ(packet.size(), header + size);
      EXPECT_TRUE(PacketLayout::of(packet, false));
      EXPECT_TRUE(std::equal(packet.end() - size, packet.end(), whole.end() - size));
    }
  }
}

}  // namespace
}  // namespace warren::test
