#include "nat/src/signaling/mainline_caller.hpp"

#include <algorithm>

#include <asio/error.hpp>

#include <warren/mailbox.pb.h>

namespace warren::detail {
namespace {

// Two polls of a node that has waited for long, and the answer's way back.
constexpr Duration first_answer_time_limit = 2 * slowest_mailbox_poll + 4s;
// Another caller's signal may have replaced this one.
constexpr Duration rewrite_pause = 2s;
constexpr Duration eager_time = 3s;
constexpr std::size_t nodes_per_answer_poll = 2;
constexpr std::size_t mainline_observer_count = 3;
constexpr std::size_t recent_witnesses = 12;
constexpr std::size_t observer_allowance = 8;

std::optional<wire::MainlineAnswer> answer_in(const std::string& outbox, const Key& answer_key) {
  wire::MainlineOutbox message;
  if (!message.ParseFromString(outbox)) return std::nullopt;
  for (const std::string& field : message.answers()) {
    Bytes box(field.begin(), field.end());
    wire::MainlineAnswer answer;
    const auto plain = open_box(answer_key, {}, box);
    if (plain && answer.ParseFromString(field_of(*plain))) return answer;
  }
  return std::nullopt;
}

}  // namespace

Task<std::optional<MainlineCaller::Outbox>> MainlineCaller::read_outbox(NodeId id, bool anew) {
  const std::shared_ptr<Callee> to = callee(id);
  const std::optional<Outbox> earlier = outbox_of(*to);
  if (earlier && earlier->homes.empty() && !anew) co_return earlier;
  if (!anew) to->items.inbox.poll(0);
  co_await to->items.outbox.read();
  co_return outbox_of(*to);
}

std::optional<MainlineCaller::Outbox> MainlineCaller::outbox_of(const Callee& callee) const {
  const NetworkKey& network = rpc_.self().network;
  wire::MainlineOutbox message;
  if (!message.ParseFromString(callee.items.outbox.value())) return std::nullopt;
  const auto key = array_of<PublicKey>(message.key());
  if (!key || network.admit(*key) != callee.owner) return std::nullopt;
  Outbox outbox{*key};
  for (int i = 0; i < std::min(message.homes_size(), max_outbox_homes); ++i) {
    ByteReader reader(bytes_of(message.homes(i)));
    if (const auto home = Contact::read(reader, network))
      outbox.homes.push_back(home->shared_with(mainline_address(client_, rpc_.mux()).address));
  }
  return outbox;
}

Task<SignalReply> MainlineCaller::carry(PeerCandidate to, SignalMessage sealed) {
  Runtime& runtime = client_.runtime();
  const Self& self = rpc_.self();
  const std::shared_ptr<Callee> peer = callee(self.network.id_of(to.key));
  const Endpoint own = mainline_address(client_, rpc_.mux());
  const auto answer_key = runtime.random().array<Key>();
  wire::MainlineSignal signal;
  signal.set_sender(field_of(self.keys.public_key()));
  signal.set_address(own.encode());
  signal.set_sender_instance(self.instance);
  signal.set_instance(to.instance);
  signal.set_answer_key(field_of(answer_key));
  signal.set_signal(std::move(sealed.body));
  const std::optional<Bytes> box = seal_to(to.key, bytes_of(signal.SerializeAsString()));
  if (!box || box->size() > MainlineItem::max_size)
    co_return SignalReply{.error = make_error_code(asio::error::message_size)};

  TaskGroup writer(client_.context());
  writer.spawn(keep_writing(peer, field_of(*box)));
  MainlineItem& outbox = peer->items.outbox;
  const Time start = runtime.now();
  const bool alert = peer->last_answer != Time{} && start < peer->last_answer + fast_mailbox_time;
  Time limit = start + (alert ? fast_mailbox_time : first_answer_time_limit);
  std::optional<wire::MainlineAnswer> answer;
  for (Time next_poll = start + fastest_mailbox_poll; runtime.now() < limit;) {
    if (auto found = answer_in(outbox.value(), answer_key)) answer = std::move(found);
    if (answer && (!answer->refusal() || to.instance != 0)) break;
    // Another instance of the ID may yet accept, at its next poll.
    if (answer) limit = std::min(limit, start + slowest_mailbox_poll + 2s);
    if (runtime.now() >= next_poll) {
      outbox.poll(nodes_per_answer_poll);
      next_poll =
          runtime.now() + fastest_mailbox_poll * (runtime.now() < start + eager_time ? 1 : 3);
    }
    co_await outbox.changed().wait(std::min(next_poll, limit));
  }
  if (!answer) co_return SignalReply{.error = make_error_code(asio::error::timed_out)};
  peer->last_answer = runtime.now();
  // Punching is timed by the round trip of the next signal, for which both ends poll quickly.
  co_return SignalReply{.body = answer->answer(),
                        .peer_address = credible_address(answer->address(), own),
                        .own_address = own,
                        .rtt = (2 * fastest_mailbox_poll + client_.usual_wait()) * 4 / 3};
}

std::shared_ptr<MainlineCaller::Callee> MainlineCaller::callee(const NodeId& id) {
  if (client_.closed()) throw_aborted();
  const auto known = std::ranges::find(peers_, id, &Callee::owner);
  std::shared_ptr<Callee> found =
      known != peers_.end() ? *known : std::make_shared<Callee>(client_, rpc_.self().network, id);
  std::erase(peers_, found);
  peers_.push_front(found);
  if (peers_.size() > max_peers) peers_.pop_back();
  return found;
}

Task<> MainlineCaller::keep_writing(std::shared_ptr<Callee> to, std::string signal) {
  Runtime& runtime = client_.runtime();
  for (Duration pause = rewrite_pause;; pause = std::min(pause * 2, 2 * rewrite_pause)) {
    co_await to->items.inbox.write(signal);
    co_await sleep(runtime, pause + Duration(runtime.random().below(pause.count() / 2)));
  }
}

std::vector<Observer> mainline_observers(MainlineClient& client) {
  std::vector<Endpoint> nodes = client.table().witnesses();
  std::erase_if(nodes,
                [&](const Endpoint& node) { return client.allowance(node) < observer_allowance; });
  nodes.resize(std::min(nodes.size(), recent_witnesses));
  // One that lies then spoils one round, and not all.
  client.runtime().random().shuffle(nodes);
  if (!nodes.empty()) {
    std::stable_partition(
        nodes.begin() + 1, nodes.end(),
        [first = nodes[0].address](const Endpoint& node) { return node.address != first; });
  }
  nodes.resize(std::min(nodes.size(), mainline_observer_count));
  std::vector<Observer> observers;
  observers.reserve(nodes.size());
  for (const Endpoint& node : nodes) {
    observers.emplace_back([&client, node](SocketId socket, const auto& on_seen) {
      const auto report = [on_seen](const KrpcReply* reply) {
        on_seen(reply != nullptr ? reply->observed : Endpoint{});
      };
      return client.query({node, socket}, "ping", {}, report, 2);
    });
  }
  return observers;
}

}  // namespace warren::detail
