// Each parser of bytes from the network, by itself.
#include <warren/dht.pb.h>

#include "cli/udp_wire.hpp"
#include "dht/src/routing/locator.hpp"
#include "hostile.hpp"
#include "lib/friends/stored_value.hpp"
#include "lib/friends/tree_position.hpp"
#include "lib/services/community/community_keys.hpp"
#include "lib/services/community/roster.hpp"
#include "lib/services/files/block.hpp"
#include "lib/services/files/compression.hpp"
#include "lib/services/files/names.hpp"
#include "lib/services/mail/envelopes.hpp"
#include "lib/services/pubsub/broadcast.hpp"
#include "lib/services/vpn/addressing.hpp"
#include "lib/services/vpn/offload.hpp"
#include "nat/src/home/keepalive.hpp"
#include "nat/src/portmap/protocol.hpp"
#include "sim/pubsub_attackers.hpp"

namespace warren::fuzz {
namespace {

class CheckingDevice final : public NetDevice {
 public:
  explicit CheckingDevice(bool tap) : tap_(tap) {}

  std::string name() const override { return {}; }
  bool tap() const override { return tap_; }
  bool has_ipv6() const override { return true; }
  void start(std::size_t /*mtu*/, const MacAddress& /*mac*/, Receiver /*receiver*/) override {}
  void set_address(const Prefix& /*address*/) override {}
  void write(const Offload& /*offload*/, ByteView packet) override {
    require(PacketLayout::of(packet, tap_).has_value(), "joined segments are a packet");
  }

 private:
  bool tap_;
};

Bytes copy_of(const std::string& text) { return {text.begin(), text.end()}; }

void segment_and_join(Script& script) {
  CheckingDevice device(script.byte() % 2 == 0);
  Coalescer coalescer(device);
  const auto add = [&](ByteView head, ByteView rest, bool /*unsummed*/) {
    Bytes packet(head.begin(), head.end());
    packet.insert(packet.end(), rest.begin(), rest.end());
    const auto layout = PacketLayout::of(packet, device.tap());
    if (layout && layout->is_tcp()) coalescer.add(packet, *layout);
  };
  while (!script.ended()) {
    const Offload offload{script.byte(), script.byte(), 0,
                          script.byte(), script.byte(), script.byte()};
    Bytes packet = copy_of(script.raw());
    split_offloaded(offload, packet, device.tap(), add);
  }
  coalescer.flush();
}

/// Takes the script's bytes as a compressed frame, and as a name that a disk refuses.
void expand_frame_and_rename(Script& script) {
  const std::string name = script.raw();
  const std::string other = substitute_name(name);
  require(is_portable_name(other) && other.size() >= 9, "a substitute fits any disk");
  wire::FilesReply reply;
  reply.set_message(name + std::string(1000, 'x'));
  compress_frame(reply);
  const bool honest = script.ended();
  for (std::string& bytes = *reply.mutable_compressed(); !script.ended() && !bytes.empty();) {
    const std::size_t at = script.byte() % bytes.size();
    bytes[at] = static_cast<char>(script.byte());
  }
  try {
    expand_frame(reply);
    require(!honest || reply.message().starts_with(name), "expanding undoes compressing");
  } catch (const std::system_error&) {
    require(!honest, "an honest frame is taken");
  }
}

/// Compresses the script's bytes, and lets it damage the frame and lie about the size.
void expand_block(Script& script) {
  const std::string piece = script.raw();
  std::string plain;
  for (int count = script.byte(); count >= 0; --count) plain += piece;
  if (plain.empty()) return;
  Block sent;
  std::ranges::copy(bytes_of(plain), sent.reset(plain.size()).begin());
  sent.compress(1);
  wire::ContentBlock header = sent.header();
  const bool honest = script.ended();
  if (header.compressed_size() > 0) header.set_size(header.size() ^ script.byte());
  header.add_pieces()->set_data(header.size());
  try {
    Block block;
    const ByteSpan payload = block.reset(header);
    std::ranges::copy(sent.payload(), payload.begin());
    while (!script.ended()) {
      const std::size_t at = script.byte() % payload.size();
      payload[at] = script.byte();
    }
    const ByteView expanded = block.expand();
    require(expanded.size() == header.size(), "a block has the size that was announced");
    require(!honest || text_of(expanded) == plain, "expanding undoes compressing");
  } catch (const std::system_error&) {
    require(!honest, "an honest block is taken");
  }
}

void parse_forwarded_udp(Script& script) {
  cli::UdpReassembler reassembler;
  while (!script.ended()) {
    const std::string bytes = script.raw();
    if (const auto hello = cli::UdpHello::decode(bytes))
      require(bytes.starts_with(hello->encode()), "a hello is stable");
    if (const auto frame = cli::UdpFrame::decode(bytes))
      require(bytes.starts_with(frame->encode()), "a frame is stable");
    // With the IDs fixed, fragments meet.
    const std::string datagram = std::string(15, 0) + bytes;
    const auto fragment = cli::UdpFragment::decode(datagram);
    if (const auto packet = fragment ? reassembler.add(*fragment) : std::nullopt)
      require(packet->data.size() <= cli::max_udp_payload, "a packet fits a UDP datagram");
  }
}

/// A frame about one of a few messages of one publisher, which the script may add to.
wire::GossipFrame gossip_step(Script& script, const Self& self, const gossip::Topic& topic) {
  const std::uint8_t choice = script.byte();
  const gossip::MessageId id{{self.id, 0}, script.byte() % 8U};
  wire::GossipFrame frame;
  if (choice % 5 == 0) frame = bench::gossip_frame(topic, self.keys, id.sequence, {}, "x");
  if (choice % 5 == 1) id.write(*frame.add_have());
  if (choice % 5 == 2) id.write(*frame.add_want());
  if (choice % 5 == 3) frame.add_graft(id.origin.field());
  if (choice % 5 == 4) frame.add_prune(id.origin.field());
  if (choice >= 128 && !frame.MergeFromString(script.message())) frame.Clear();
  return frame;
}

/// Three neighbours of a subscriber send frames, leave and come again.
void gossip_with(const Self& self, Script& script) {
  const gossip::Topic topic(self.network, "room");
  gossip::Broadcast broadcast(topic, [](gossip::Slot) {});
  Time now(1h);
  for (gossip::Slot slot = 0; slot < 3; ++slot) broadcast.add_neighbour(slot, {}, now);
  std::set<gossip::MessageId> delivered;
  for (int step = 0; step < 32 && !script.ended(); ++step) {
    const std::uint8_t choice = script.byte();
    const gossip::Slot slot = choice % 3;
    const auto received = broadcast.receive(slot, gossip_step(script, self, topic), now, {});
    if (received.fresh != nullptr) {
      require(received.fresh->data == "x", "only what was signed is delivered");
      require(delivered.insert(received.fresh->id).second, "a message is delivered once");
    }
    if (received.invalid || choice >= 240) {
      broadcast.remove_neighbour(slot, now);
      broadcast.add_neighbour(slot, choice % 2 == 0 ? self.id : NodeId(), Time());
    }
    broadcast.expire(now += choice / 16 * 50ms);
    for (wire::GossipFrame frame; broadcast.next_frame(slot, frame); frame.Clear())
      require(frame.ByteSizeLong() <= gossip::max_frame, "a frame can be read");
  }
}

void parse_datagram(const Self& self, Bytes bytes) {
  static const Mask mask(self.network.key());
  Envelope::decode(bytes);
  read_pcp_answer(bytes, std::array<std::uint8_t, 12>{});
  Bytes masked = bytes;
  if (!mask.remove(masked)) return;
  Bytes keepalive = masked;
  Keepalive::open({}, false, keepalive);
  mask.apply(masked);
  require(masked == bytes, "masking undoes unmasking");
}

void parse_message(const Self& self, Script& script, const std::string& bytes) {
  const NetworkKey& network = self.network;
  ByteReader reader(bytes_of(bytes));
  switch (script.byte() % 8) {
    case 0:
      parse_datagram(self, copy_of(bytes));
      break;
    case 1:
      if (const auto contact = Contact::read(reader, network)) contact->encode();
      Endpoint::decode(bytes).to_string();
      Ticket::decode(bytes);
      Hop::read(reader);
      break;
    case 2:
      if (const auto item = Item::restore(bytes, network)) {
        require(Item::restore(item->encoded(), network)->slot() == item->slot(),
                "an item is stable");
        open_mail(self, *item);
      }
      break;
    case 3:
      if (wire::Found found; found.ParseFromString(bytes)) {
        contacts_in(found, Address::v4(0x7f000001), network);
        Locator::check(found.locator(), network);
      }
      break;
    case 4:
      Roster::check(bytes, self.keys.public_key(), network);
      break;
    case 5:
      if (const auto value = StoredValue::check(bytes, network))
        require(value->location().has_value() != value->item(network).has_value(),
                "it is of one kind");
      break;
    case 6: {
      Addressing addressing({}, self.id, {}, true, false);
      addressing.note(NodeId(), bytes);
      addressing.trouble_with(NodeId());
      break;
    }
    default: {
      Fragmenter fragmenter;
      while (!script.ended())
        fragmenter.join(copy_of(std::string(channel_header_size, 0) + script.raw()));
    }
  }
}

}  // namespace
}  // namespace warren::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace warren::fuzz;  // NOLINT(google-build-using-namespace)
  static const Self self(NetworkKey({"fuzz", "", 0}), {}, 1);
  static const std::vector<std::string> known = [] {
    Script teacher({});
    learn(teacher, self, {Address::v4(0xc6120001), 4870});
    teacher.known.push_back(StoredValue::locate(self, "here", 1).encoded);
    teacher.known.emplace_back(64, 's');
    return teacher.known;
  }();
  Script script({data, size});
  script.known = known;
  if (const std::uint8_t choice = script.byte(); choice % 4 == 0) {
    segment_and_join(script);
  } else if (choice % 16 == 1) {
    expand_block(script);
  } else if (choice % 32 == 2) {
    expand_frame_and_rename(script);
  } else if (choice % 16 == 13) {
    parse_forwarded_udp(script);
  } else if (choice % 16 == 6) {
    gossip_with(self, script);
  } else {
    parse_message(self, script, script.message());
  }
  return 0;
}
