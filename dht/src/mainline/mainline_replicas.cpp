#include "dht/src/mainline/mainline_replicas.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

// Nodes change their secret every five minutes, and accept the one before.
constexpr Duration token_life = 4min;
constexpr Duration lookup_life = 14min;
// Between lookups that find few nodes. The first that finds none is repeated at once.
constexpr Duration lookup_pause = 5s;
constexpr int max_read_misses = 2;
// Polls leave this much of a node's allowance for writes and observations.
constexpr std::size_t reserved_allowance = 8;

}  // namespace

MainlineReplicas::MainlineReplicas(MainlineClient& client, Kind kind, const NodeId& target,
                                   std::function<void(const KrpcReply&)> on_reply)
    : read_arguments{{kind == Kind::peers ? "info_hash" : "target",
                      bencode(text_of(target.bytes()))}},
      client_(client),
      kind_(kind),
      target_(target),
      on_reply_(std::move(on_reply)),
      changed_(client.runtime()) {}

void MainlineReplicas::poll(std::size_t count) {
  if (lookup_due()) {
    const auto on_reply = [this](const KrpcReply& reply) {
      on_reply_(reply);
      changed_.notify();
    };
    lookup_.emplace(client_, MainlineLookup::Request{target_, read_method(), read_arguments,
                                                     on_reply, [this] { take_lookup(); }});
    return;
  }
  const std::size_t reserve = count == all ? 0 : reserved_allowance;
  for (std::size_t left = replicas_.size(); left > 0 && count > 0; --left) {
    Replica& replica = replicas_[turn_++ % replicas_.size()];
    const Endpoint to = replica.node.endpoint;
    if (replica.asked != never || client_.allowance(to) <= reserve) continue;
    --count;
    replica.asked = client_.runtime().now();
    replica.read = client_.query({to}, read_method(), read_arguments,
                                 [this, to](const KrpcReply* reply) { on_read(to, reply); });
  }
}

Task<> MainlineReplicas::settle() {
  while (looking_up()) co_await changed_.wait();
  const Time limit = client_.runtime().now() + client_.usual_wait();
  const auto reading = [](const Replica& replica) { return replica.asked != never; };
  while (std::ranges::any_of(replicas_, reading) && client_.runtime().now() < limit)
    co_await changed_.wait(limit);
}

Task<bool> MainlineReplicas::write(std::function<BencodeDictionary()> arguments) {
  struct Tally {
    std::size_t open = 0;
    std::size_t kept = 0;
    std::size_t refused = 0;
    AsyncEvent changed;
  };
  Runtime& runtime = client_.runtime();
  bool kept = false;
  // A refusal means a stale token or a newer item, and reading again mends both.
  for (const bool again : {false, true}) {
    const auto stale = [&](const Replica& one) {
      return runtime.now() > one.token_time + token_life;
    };
    if (again || looking_up() || lookup_due() || std::ranges::any_of(replicas_, stale)) {
      poll(all);
      co_await settle();
    }
    Tally tally{replicas_.size(), 0, 0, AsyncEvent(runtime)};
    const MainlineClient::Callback count = [&tally](const KrpcReply* reply) {
      --tally.open;
      if (reply != nullptr) ++(reply->error ? tally.refused : tally.kept);
      tally.changed.notify();
    };
    BencodeDictionary fields = arguments();
    std::vector<std::shared_ptr<void>> writes;
    writes.reserve(replicas_.size());
    for (const Replica& replica : replicas_) {
      fields["token"] = bencode(replica.node.token);
      writes.push_back(client_.query(
          {replica.node.endpoint}, kind_ == Kind::peers ? "announce_peer" : "put", fields, count));
    }
    const Time enough = runtime.now() + client_.usual_wait();
    while (tally.open > 0 && (tally.kept + tally.refused == 0 || runtime.now() < enough))
      co_await tally.changed.wait(runtime.now() < enough ? enough : never);
    kept = kept || tally.kept > 0;
    if (tally.kept > tally.refused || replicas_.empty()) break;
  }
  co_return kept;
}

bool MainlineReplicas::lookup_due() const {
  if (!lookup_) return true;
  const Duration age = client_.runtime().now() - looked_up_;
  if (!lookup_->ended()) return false;
  if (replicas_.size() * 2 > found_) return age >= lookup_life;
  return empty_lookups_ == 1 || age >= lookup_pause;
}

void MainlineReplicas::take_lookup() {
  looked_up_ = client_.runtime().now();
  replicas_.clear();
  for (const MainlineLookup::Replica& node : lookup_->result())
    replicas_.push_back({node, looked_up_});
  found_ = replicas_.size();
  empty_lookups_ = found_ == 0 ? empty_lookups_ + 1 : 0;
  changed_.notify();
}

void MainlineReplicas::on_read(const Endpoint& from, const KrpcReply* reply) {
  const auto replica =
      std::ranges::find(replicas_, from, [](const Replica& one) { return one.node.endpoint; });
  replica->asked = never;
  if (reply != nullptr && !reply->token.empty()) {
    replica->node.token = reply->token;
    replica->token_time = client_.runtime().now();
    replica->misses = 0;
    on_reply_(*reply);
  } else if (++replica->misses >= max_read_misses) {
    replicas_.erase(replica);
  }
  changed_.notify();
}

}  // namespace warren::detail
