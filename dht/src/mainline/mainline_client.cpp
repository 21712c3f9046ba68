#include "dht/src/mainline/mainline_client.hpp"

#include <warren/error.hpp>

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

constexpr Duration query_timeout = 3s;
// The entry points are few and serve everybody, so remembered nodes get a chance first.
constexpr Duration remembered_head_start = 400ms;
constexpr std::size_t remembered_tried = 12;
// So that one liar among them does not decide where lookups begin.
constexpr std::size_t enough_remembered = 3;
// A resolver with no network may hang for much longer.
constexpr Duration bootstrap_time_limit = 6s;
constexpr std::size_t addresses_per_entry_point = 3;
// Queries that are sent within this of each other meet the same outages.
constexpr Duration same_moment = 300ms;
// In one `rate_window`, to all nodes together.
constexpr std::size_t max_total_rate = 2000;

}  // namespace

MainlineClient::MainlineClient(TaskContext& context, PacketMux& mux,
                               std::vector<HostAndPort> entry_points)
    : mux_(mux),
      entry_points_(std::move(entry_points)),
      id_(context.runtime.random().array<NodeId::Bytes>()),
      tasks_(context) {
  if (entry_points_.empty()) {
    entry_points_ = {{"dht.libtorrent.org", 25401},
                     {"dht.transmissionbt.com", 6881},
                     {"router.bt.ouinet.work", 6881}};
  }
  mux.on_unmasked = std::bind_front(&MainlineClient::receive, this);
}

std::shared_ptr<void> MainlineClient::query(const Route& to, std::string_view method,
                                            BencodeDictionary arguments, Callback callback,
                                            int attempts) {
  if (closed_) return nullptr;
  auto transaction = static_cast<std::uint32_t>(runtime().random().next());
  while (pending_.contains(transaction)) ++transaction;
  Pending& pending = pending_[transaction];
  pending.to = to;
  pending.packet = krpc_query(transaction, own_id(), method, std::move(arguments));
  pending.callback = std::move(callback);
  pending.attempts_left =
      pending_.size() <= max_pending && mux_.can_reach(to.remote) ? attempts : 0;
  pending.interval = attempts == 1 ? query_timeout : std::max<Duration>(usual_wait(), 400ms);
  pending.timer.emplace(runtime().timers(), [this, transaction] { attempt(transaction); });
  if (pending.attempts_left > 0 && allowance(to.remote) > 0) {
    attempt(transaction);
  } else {
    pending.timer->set(runtime().now());
  }
  return std::make_shared<OnExit>([this, transaction] { pending_.erase(transaction); });
}

std::size_t MainlineClient::allowance(const Endpoint& node) {
  while (!sent_.empty() && sent_.front().first + rate_window < runtime().now()) {
    if (--sent_to_[sent_.front().second] == 0) sent_to_.erase(sent_.front().second);
    sent_.pop_front();
  }
  if (sent_.size() >= max_total_rate) return 0;
  const auto found = sent_to_.find(node);
  return found == sent_to_.end() ? max_rate : max_rate - found->second;
}

Duration MainlineClient::usual_wait() const {
  return mean_rtt_ == Duration{} ? 500ms : std::clamp<Duration>(mean_rtt_ * 2 + 50ms, 100ms, 2s);
}

void MainlineClient::bootstrap() {
  if (!closed_ && !bootstrapping()) tasks_.spawn(run_bootstrap());
}

std::string MainlineClient::trouble() const {
  if (!mux_.can_reach({Address::v4(0x01010101), 1}))
    return "the Mainline DHT is out of reach: this host has no IPv4 address";
  if (entry_point_resolved_) return "no node of the Mainline DHT answers (is UDP blocked?)";
  return "no entry point of the Mainline DHT has a name that resolves, such as " +
         printable(entry_points_.front().host);
}

void MainlineClient::close() {
  closed_ = true;
  tasks_.cancel();
  pending_.clear();
}

void MainlineClient::attempt(std::uint32_t transaction) {
  Pending& pending = pending_.at(transaction);
  const Endpoint node = pending.to.remote;
  const Time now = runtime().now();
  if (pending.attempts_left-- > 0 && allowance(node) > 0) {
    sent_.emplace_back(now, node);
    ++sent_to_[node];
    pending.sent = now;
    pending.timer->set(now + pending.interval);
    Bytes packet(pending.packet.begin(), pending.packet.end());
    mux_.send_unmasked(pending.to, packet);
    return;
  }
  if (pending.sent != never) table_.forget(node);
  if (pending.link_worked) table_.note_silence(node, now);
  pending_.extract(transaction).mapped().callback(nullptr);
}

bool MainlineClient::receive(const Route& from, ByteView packet) {
  if (packet.empty() || packet.front() != 'd' || packet.back() != 'e') return false;
  std::optional<KrpcReply> reply = KrpcReply::parse(packet);
  const auto found = reply ? pending_.find(reply->transaction) : pending_.end();
  if (found == pending_.end() || found->second.to != from || found->second.sent == never) {
    // Late replies, and the queries of nodes that ignore BEP 43.
    return Bencoded::parse(text_of(packet)).has_value();
  }

  // A public node must not aim this one's packets at a private network.
  const auto unusable = [&](const Endpoint& endpoint) {
    return !shareable(endpoint, from.remote.address) || !mux_.can_reach(endpoint);
  };
  std::erase_if(reply->nodes, [&](const MainlineNode& node) { return unusable(node.endpoint); });
  std::erase_if(reply->peers, unusable);
  if (!shareable(reply->observed, from.remote.address)) reply->observed = {};

  const Duration rtt = runtime().now() - found->second.sent;
  note_link_worked(found->second.sent);
  mean_rtt_ = mean_rtt_ == Duration{} ? rtt : (mean_rtt_ * 7 + rtt) / 8;
  // Only a node that would store something is worth asking again.
  if (!reply->token.empty() && from.socket == main_socket)
    table_.note_reply({reply->id, from.remote}, reply->observed);
  const auto finished = pending_.extract(found);
  finished.mapped().timer->cancel();
  finished.mapped().callback(&*reply);
  return true;
}

void MainlineClient::note_link_worked(Time sent) {
  for (auto& [transaction, pending] : pending_) {
    if (pending.sent <= sent && sent - pending.sent < same_moment) pending.link_worked = true;
  }
}

const NodeId& MainlineClient::own_id() {
  const Address address = table_.outside().endpoint.address;
  if (address.is_v4() && std::exchange(id_address_, address) != address)
    id_ = secure_mainline_id(address, id_.bytes());
  return id_;
}

Task<> MainlineClient::run_bootstrap() {
  table_.forget_silence();
  TaskGroup asking(context(), &tasks_);
  std::vector<MainlineNode> remembered = table_.remembered;
  runtime().random().shuffle(remembered);
  remembered.resize(std::min(remembered.size(), remembered_tried));
  for (const MainlineNode& node : remembered) asking.spawn(ask_for_nodes(node.endpoint, false));
  const Time head_start = runtime().now() + remembered_head_start;
  while (asking.size() > 0 && runtime().now() < head_start) {
    co_await asking.ended().wait(head_start);
    if (remembered.size() - asking.size() >= enough_remembered && table_.has_seeds()) co_return;
  }
  for (const HostAndPort& entry_point : entry_points_) asking.spawn(ask_entry_point(entry_point));
  const Time limit = runtime().now() + bootstrap_time_limit;
  while (asking.size() > 0 && runtime().now() < limit) co_await asking.ended().wait(limit);
}

Task<> MainlineClient::ask_entry_point(HostAndPort entry_point) {
  std::vector<Address> addresses;
  if (const auto numeric = Address::parse(entry_point.host)) {
    addresses.push_back(*numeric);
  } else {
    addresses = co_await runtime().resolve(entry_point.host);
  }
  std::erase_if(addresses, std::not_fn(&Address::is_v4));
  addresses.resize(std::min(addresses.size(), addresses_per_entry_point));
  entry_point_resolved_ = entry_point_resolved_ || !addresses.empty();
  TaskGroup asking(context(), &tasks_);
  for (const Address& one : addresses) asking.spawn(ask_for_nodes({one, entry_point.port}, true));
  co_await asking.join();
}

Task<> MainlineClient::ask_for_nodes(Endpoint node, bool entry_point) {
  AsyncEvent ended(runtime());
  const Callback take = [&](const KrpcReply* reply) {
    ended.notify();
    if (reply == nullptr || reply->error) return;
    for (const MainlineNode& named : reply->nodes) table_.note_named(named);
    // The entry points of the live network store nothing, but a small one needs every node.
    if (!entry_point || reply->nodes.size() < mainline_replicas)
      table_.note_named({reply->id, node});
  };
  const BencodeDictionary arguments{{"target", bencode(text_of(id_.bytes()))}};
  const std::shared_ptr<void> asked = query({node}, "find_node", arguments, take, 4);
  co_await ended.wait();
}

}  // namespace warren::detail
