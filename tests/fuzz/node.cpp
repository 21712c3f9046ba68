// A whole node, fed authenticated and hostile requests, answers, signals, packets and streams.
#include <unistd.h>

#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

#include <warren/files.hpp>
#include <warren/files.pb.h>
#include <warren/mail.hpp>
#include <warren/pubsub.hpp>
#include <warren/records.hpp>
#include <warren/topics.hpp>

#include "lib/services/community/community_session.hpp"
#include "lib/services/pubsub/message.hpp"
#include "persistent.hpp"

namespace warren::fuzz {
namespace {

const char* const secret = "0000000000000000000000000000000000000000000000000000000000000000";

Task<> write_stream(Node& from, NodeId to, std::string service, std::string bytes) {
  Stream stream = co_await from.connect(to, service);
  co_await asio::async_write(stream, asio::buffer(bytes), asio::use_awaitable);
  co_await stream.flush();
}

Task<> send_datagram(NodeCore& from, NodeId to, std::string bytes) {
  const std::shared_ptr<PeerConnection> connection =
      co_await from.connections().reach(to, "warren/ping");
  connection->session()->send_datagram({bytes_of(bytes), bytes_of("x")});
}

Task<> stay_in_community(Node& node) {
  Community community = co_await Community::join(node, "club", secret);
  for (;;) co_await community.receive();
}

Task<> stay_subscribed(Node& node) {
  pubsub::Subscription subscription = co_await pubsub::subscribe(node, "room");
  for (;;) {
    co_await subscription.publish("x");
    co_await subscription.receive();
  }
}

std::string with_length(const std::string& frame) {
  return field_of(encode(static_cast<std::uint32_t>(frame.size()))) + frame;
}

void add_file_entry(wire::FileBatch& batch, Script& script) {
  constexpr std::array<const char*, 8> paths = {"0",   "1",     "d",     "d/0",
                                                "d/e", "d/e/0", "d/e/f", ".."};
  constexpr std::array<const char*, 4> targets = {"..", "e", "e/..", "/"};
  const std::uint8_t kind = script.byte();
  wire::FileEntry& entry = *batch.add_entries();
  entry.set_path(paths.at(script.byte() % paths.size()));
  entry.set_folder(kind % 8 < 2);
  entry.set_opens(kind % 8 == 0);
  if (kind % 8 == 2) entry.set_link_target(targets.at(kind / 64));
  entry.set_size(kind % 8 == 3 ? files::unknown_size
                               : script.byte() % 16 * (kind % 8 == 4 ? 256 : 1));
  entry.set_holes(kind / 128);
  // Its owner must be able to clear the folder away.
  if (kind % 16 < 8) entry.set_permissions(0700 | (kind << 4));
}

void add_file_piece(wire::ContentBlock& block, Script& script) {
  const std::uint8_t kind = script.byte();
  const std::uint32_t size = script.byte() % 16;
  wire::FilePiece& piece = *block.add_pieces();
  if (kind % 8 < 4) piece.set_data(size);
  if (kind % 8 == 4) piece.set_hole(size << (kind / 128 * 8));
  if (kind % 8 == 5) piece.set_copy(size);
  if (kind % 8 == 6) piece.set_abandoned(true);
  piece.set_first_chunk(kind / 64);
  piece.set_last(kind % 32 < 24);
  block.set_size(block.size() + piece.data());
}

/// Version 2 of a file transfer, well formed enough to get past the first batch.
std::string pipelined_transfer(Script& script) {
  wire::FilesHello hello;
  hello.set_version(2);
  std::string bytes = with_length(hello.SerializeAsString());
  for (int i = 0, count = script.byte() % 16; i <= count; ++i) {
    wire::FilesFrame frame;
    std::string payload;
    if (const std::uint8_t choice = script.byte(); i == 0 || choice % 3 == 0) {
      for (int more = choice / 64; more >= 0; --more)
        add_file_entry(*frame.mutable_batch(), script);
    } else if (choice % 16 == 2) {
      frame.mutable_notices()->add_list()->set_path(script.raw());
    } else {
      wire::ContentBlock& block = *frame.mutable_block();
      for (int more = choice / 64; more > 0; --more) add_file_piece(block, script);
      block.set_ends_batch(choice % 32 < 24);
      if (choice % 8 == 1) block.set_compressed_size(script.byte() % 16);
      payload.resize(block.size(), static_cast<char>(choice / 224));
    }
    bytes += with_length(i == 0 ? frame.batch().SerializeAsString() : frame.SerializeAsString());
    bytes += payload;
  }
  return bytes;
}

class NodeDuel {
 public:
  explicit NodeDuel(Script& script)
      : script_(script), duel_(script), victim_(duel_.add({})), hostile_(add_hostile()) {
    duel_.start(duel_.victim().join());
    duel_.start(duel_.hostile().join());
    SimAccess::fabric(duel_.world).tap = [this](SimHost&, SimPacket& packet) {
      if (packet.to == duel_.route_to_victim().remote) seen_ = packet.bytes;
      return true;
    };
    duel_.world.run_for(500ms);
  }
  NodeDuel(const NodeDuel&) = delete;
  NodeDuel& operator=(const NodeDuel&) = delete;
  ~NodeDuel() {
    SimAccess::fabric(duel_.world).tap = nullptr;
    if (receiver_) std::filesystem::remove_all(inbox());
  }

  void act() {
    const std::uint8_t choice = script_.byte();
    const std::uint8_t about = script_.byte();
    const std::uint8_t lie = script_.byte();
    const std::uint8_t pause = script_.byte();
    if (lie % 4 == 1) duel_.lie_about(method(lie / 4));
    if (lie % 4 == 2) duel_.lie_about(subject(lie / 4));
    if (choice % 10 < 4) duel_.send(method(about), script_.message());
    if (choice % 10 == 4 || choice % 10 == 5) send_signal(subject(about));
    if (choice % 10 == 6) send_packet(about);
    if (choice % 10 == 7) send_stream(about);
    if (choice % 20 == 8) duel_.start(send_datagram(hostile_, victim_.self.id, script_.raw()));
    if (choice % 20 == 18 || choice % 10 == 9) make_victim_ask(about);
    duel_.finish(pause);
  }

 private:
  /// Those from 16 to 19 are the friends' own.
  static Method method(int number) {
    return static_cast<Method>(number % 18 < 16 ? number % 18 : number % 18 + 8);
  }
  static Subject subject(int number) { return static_cast<Subject>(number % 7); }
  static std::filesystem::path inbox() {
    return std::filesystem::temp_directory_path() / ("warren-fuzz-" + std::to_string(getpid()));
  }

  NodeCore& add_hostile() {
    NodeOptions options;
    options.bootstrap = {duel_.route_to_victim().remote.to_string()};
    return duel_.add(options);
  }

  void send_signal(Subject subject) {
    if (!requests_) requests_ = duel_.victim().listen_for_requests("nnnnnnnnnnnnnnnn");
    for (const auto& connection : hostile_.connections().all())
      script_.note(field_of(connection->initiator_nonce()));
    const PublicKey& key = victim_.self.keys.public_key();
    duel_.start(
        hostile_.signaling().send({key, 0, {key, victim_.self.id}, duel_.route_to_victim(), true},
                                  {subject, script_.message()}));
  }

  /// With the header of the last packet, so that it reaches a live channel. Or over TCP.
  void send_packet(int choice) {
    const std::string rest = script_.raw();
    if (choice % 4 == 0) {
      connection_ = hostile_.runtime->connect_tcp({}, duel_.route_to_victim().remote);
      connection_->start([](ByteView) {});
      connection_->send(bytes_of(rest));
      return;
    }
    Bytes packet = seen_;
    if (!Mask(victim_.self.network.key()).remove(packet)) return;
    packet.resize(channel_header_size);
    packet[0] = script_.byte() % 22;
    packet.insert(packet.end(), rest.begin(), rest.end());
    packet.resize(std::max(packet.size(), min_datagram_size));
    hostile_.rpc().mux().send(
        {duel_.route_to_victim().remote, choice % 4 == 1 ? tcp_outbound : main_socket}, packet);
  }

  void send_stream(int choice) {
    std::string service = "warren/files/1";
    if (choice % 3 == 0 && !receiver_)
      receiver_.emplace(
          duel_.victim(), inbox(), [](const NodeId&) { return true; },
          files::ReceiveOptions{static_cast<files::IfExists>(choice / 3 % 4)}, nullptr);
    if (choice % 3 == 1) {
      if (!mailbox_) mailbox_.emplace(duel_.victim());
      duel_.start(
          write_stream(duel_.hostile(), victim_.self.id, "warren/mail/1", script_.message()));
      return;
    }
    if (choice % 6 == 5) {
      if (!std::exchange(subscribed_, true)) duel_.start(stay_subscribed(duel_.victim()));
      service = gossip::Topic(victim_.self.network, "room").service;
      script_.note(gossip::Origin{hostile_.self.id, 0}.field());
    } else if (choice % 3 == 2) {
      join_community();
      const Key salt =
          derive("warren community salt", {victim_.self.network.key(), bytes_of("club")});
      const CommunityKeys keys(victim_.self.network, derive("warren community", {salt, Key{}}));
      script_.note(field_of(keys.proof(hostile_.self.id, victim_.self.id)));
      service = keys.service;
    }
    std::string frames = choice % 6 == 0 ? pipelined_transfer(script_) : "";
    for (int count = script_.byte() % 5; count > 0; --count)
      frames += with_length(script_.message());
    duel_.start(write_stream(duel_.hostile(), victim_.self.id, service, frames + script_.raw()));
  }

  void make_victim_ask(int choice) {
    Node& node = duel_.victim();
    const NodeId& id = hostile_.self.id;
    if (choice % 8 == 0) duel_.start(node.ping(id));
    if (choice % 8 == 1) duel_.start(node.request(id, "x", "y"));
    if (choice % 8 == 2) duel_.start(records::put(node, "x", "y"));
    if (choice % 8 == 3) duel_.start(mail::send(node, id, "x"));
    if (choice % 8 == 4) duel_.start(topics::members(node, "x"));
    if (choice % 8 == 5) duel_.start(node.diagnose());
    if (choice % 8 == 6) duel_.start(node.devices(id));
    if (choice % 8 == 7) join_community();
  }

  void join_community() {
    if (!std::exchange(in_community_, true)) duel_.start(stay_in_community(duel_.victim()));
  }

  Script& script_;
  Duel duel_;
  NodeCore& victim_;
  NodeCore& hostile_;
  Bytes seen_;
  bool subscribed_ = false;
  bool in_community_ = false;
  std::unique_ptr<TcpConnection> connection_;
  std::optional<RequestListener> requests_;
  std::optional<files::Receiver> receiver_;
  std::optional<mail::Mailbox> mailbox_;
};

}  // namespace
}  // namespace warren::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  warren::fuzz::play<warren::fuzz::NodeDuel>({data, size});
  return 0;
}
