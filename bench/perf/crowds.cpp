// What many nodes, clients and sessions cost, on real sockets.
#include <malloc.h>

#include <warren/dht.pb.h>
#include <warren/nat.pb.h>

#include "dht/src/routing/locator.hpp"
#include "lib/src/core/node_access.hpp"
#include "lib/src/core/node_core.hpp"
#include "nat/src/discovery/peer_resolver.hpp"
#include "nat/src/network/overlay_network.hpp"
#include "perf.hpp"

namespace warren::perf {
namespace {

using detail::Envelope;
using detail::Method;

double heap_bytes() {
  const struct mallinfo2 heap = mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd);
}

/// Until a router that has the node, or the node itself, has answered.
Task<bool> sight(detail::NodeCore& core, NodeId target) {
  const std::shared_ptr<detail::Search> search = core.network().resolve(target);
  while (search->candidates().empty()) {
    const std::optional<detail::Time> again = search->pump();
    if (!again) co_return false;
    co_await search->changed().wait(*again);
    search->collect();
  }
  co_return true;
}

/// Many identities on one socket, which speak to one router with as little work as can be.
class Crowd {
 public:
  Crowd(detail::NodeCore& core, const detail::Contact& router)
      : core_(core), router_(router), answered_(*core.runtime) {
    core.rpc().mux().handle(
        detail::Kind::control,
        [this](const detail::Route&, detail::ByteSpan packet) { receive(packet); });
  }

  Task<> attach(std::size_t count) {
    detail::Random& random = core_.runtime->random();
    const detail::NetworkKey& network = core_.self.network;
    while (members_.size() < count) {
      const detail::KeyPair keys(find_seed(network, random.array<detail::Key>(), 1));
      Member& member = members_.emplace_back(
          Member{keys.public_key(), keys.pair_key(router_.key, network).value()});
      wire::Attach request;
      request.set_locator(detail::Locator::sign(keys, network, router_).SerializeAsString());
      request.set_channel(1);
      request.set_interval(100);
      const std::string body = request.SerializeAsString();
      for (listening_ = &member, last_ = Envelope::Type::retry; last_ == Envelope::Type::retry;) {
        detail::Bytes packet = seal(member, Method::attach, body);
        core_.rpc().mux().send({router_.v4}, packet);
        co_await answered_.wait(core_.runtime->now() + 1s);
      }
      if (last_ != Envelope::Type::reply) throw std::runtime_error("the router refused a client");
    }
    listening_ = nullptr;
  }

  /// Each member asks for another, in turn. Returns the number of full answers.
  Task<std::size_t> ask(Clock::duration duration) {
    std::vector<detail::Bytes> requests;
    for (std::size_t i = 0; i < members_.size(); ++i) {
      wire::Find find;
      find.set_target(detail::field_of(
          core_.self.network.id_of(members_[members_.size() - 1 - i].key).bytes()));
      requests.push_back(seal(members_[i], Method::find, find.SerializeAsString()));
    }
    constexpr std::size_t window = 256;
    std::size_t sent = 0;
    for (const Clock::time_point end = Clock::now() + duration; Clock::now() < end;) {
      for (; sent < full_answers_ + window; ++sent) {
        detail::Bytes packet = requests[sent % requests.size()];
        core_.rpc().mux().send({router_.v4}, packet);
      }
      const bool heard = co_await answered_.wait(core_.runtime->now() + 100ms);
      if (!heard) sent = full_answers_;
    }
    co_return full_answers_;
  }

 private:
  struct Member {
    detail::PublicKey key;
    detail::Key pair_key;
    std::uint64_t token = 0;
    std::uint64_t sequence = 0;
  };

  detail::Bytes seal(Member& member, Method method, std::string_view body) {
    const Envelope envelope{.method = method,
                            .instance = 1,
                            .token = member.token,
                            .sequence = ++member.sequence,
                            .body = detail::bytes_of(body)};
    detail::Bytes packet(envelope.datagram_size());
    envelope.seal(packet, member.key, member.pair_key, core_.runtime->random());
    return packet;
  }

  void receive(detail::ByteSpan packet) {
    if (listening_ == nullptr) {
      // Twenty contacts and a locator.
      if (packet.size() > 1000) ++full_answers_;
    } else if (const auto plain =
                   detail::open_box(listening_->pair_key, router_.key, packet.subspan(33))) {
      const Envelope envelope = Envelope::decode(*plain).value();
      listening_->token = envelope.grant;
      last_ = envelope.type;
    } else {
      return;
    }
    answered_.notify();
  }

  detail::NodeCore& core_;
  detail::Contact router_;
  std::deque<Member> members_;
  Member* listening_ = nullptr;
  Envelope::Type last_{};
  std::size_t full_answers_ = 0;
  detail::AsyncEvent answered_;
};

Task<std::vector<Node>> grow_overlay(NodeOptions options, std::size_t count) {
  const auto executor = co_await asio::this_coro::executor;
  std::vector<Node> nodes;
  while (nodes.size() < count) {
    co_await nodes.emplace_back(executor, options).join();
    if (options.bootstrap.empty()) options.bootstrap.assign(1, nodes.front().status().address);
  }
  co_await pause(1s);
  co_return nodes;
}

}  // namespace

Task<> lookups(Settings settings) {
  const double heap_before = heap_bytes();
  const std::vector<Node> nodes = co_await grow_overlay(settings.node_options(), 200);
  detail::Random random(detail::Key{});
  std::vector<double> times;
  for (int i = 0; i < 300; ++i) {
    const std::size_t asker = random.below(nodes.size());
    const Node& target = nodes[(asker + 1 + random.below(nodes.size() - 1)) % nodes.size()];
    const Clock::time_point start = Clock::now();
    const bool found = co_await sight(*detail::NodeAccess::core(nodes[asker]), target.id());
    if (!found) throw std::runtime_error("a lookup failed");
    times.push_back(seconds_since(start));
    co_await pause(2ms);
  }
  print(Json::object({{"seconds", median(times)}, {"heap", (heap_bytes() - heap_before) / 200}}));
}

/// Prints a line before each stage and after the last, at which the caller reads the router's use.
Task<> crowd(Settings settings) {
  NodeOptions options = settings.node_options();
  const std::vector<Node> others = co_await grow_overlay(options, 40);
  options.light = true;
  const Node node(others.front().get_executor(), options);
  detail::NodeCore& core = *detail::NodeAccess::core(node);
  const detail::Endpoint address = detail::parse_endpoint(settings.text("bootstrap"));
  const detail::Route route{address};
  const std::optional<detail::PublicKey> key = co_await core.overlay_network().key_probe.ask(route);
  Crowd members(core, make_contact(key.value(), {}, address));
  print(Json::object());
  co_await members.attach(static_cast<std::size_t>(settings.number("count")));
  print(Json::object());
  co_await pause(200ms);
  const std::size_t answers = co_await members.ask(3s);
  print(Json::object({{"answers", answers}}));
}

/// Each session holds one open stream. A node may have 32 to one peer, so it takes many nodes.
Task<> idle_sessions(Settings settings) {
  const auto executor = co_await asio::this_coro::executor;
  NodeOptions options = settings.node_options();
  options.light = true;
  const NodeId server = NodeId::parse(settings.text("id"));
  const auto count = static_cast<std::size_t>(settings.number("count"));
  std::vector<Node> nodes;
  std::vector<Stream> streams;
  while (streams.size() < count) {
    if (streams.size() % 25 == 0) nodes.emplace_back(executor, options);
    const ChannelStrategy own(
        [](ChannelSteps& steps) { return ChannelStrategy::automatic()(steps); });
    Stream stream = co_await nodes.back().connect(server, "echo", own);
    std::array<char, 1> byte{};
    co_await stream.async_write_some(asio::buffer(byte), asio::use_awaitable);
    co_await stream.async_read_some(asio::buffer(byte), asio::use_awaitable);
    streams.push_back(std::move(stream));
  }
  co_await pause(3s);
  print(Json::object());
  co_await pause(1h);
}

}  // namespace warren::perf
