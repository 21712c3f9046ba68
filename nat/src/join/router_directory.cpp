#include "nat/src/join/router_directory.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

// libtorrent keeps an announcement for 45 minutes, and others for less.
constexpr Duration announcement_renewal = 14min;
constexpr std::size_t nodes_per_find = 3;
constexpr int router_probe_attempts = 3;
constexpr Duration router_probe_interval = 400ms;
constexpr Duration longest_dead_pause = 5min;

}  // namespace

NodeId RouterDirectory::info_hash(const NetworkKey& network) {
  return NodeId(ByteReader(derive("warren routers", {network.key()})).array<NodeId::Bytes>());
}

RouterDirectory::RouterDirectory(MainlineClient& client, Rpc& rpc, KeyProbe& key_probe)
    : client_(client), rpc_(rpc), key_probe_(key_probe) {
  replicas_.emplace(client, MainlineReplicas::Kind::peers, info_hash(rpc.self().network),
                    std::bind_front(&RouterDirectory::take, this));
}

Task<> RouterDirectory::find(std::function<void(const Contact&)> on_found) {
  replicas_->poll(std::exchange(hurried_, false) ? MainlineReplicas::all : nodes_per_find);
  co_await replicas_->settle();
  std::set<Endpoint> silent = std::exchange(listed_, {});
  silent.erase(client_.table().outside().endpoint);
  // From a new port, so that two nodes behind NATs do not punch through and take that for
  // being reachable.
  const std::shared_ptr<SidePort> port = silent.empty() ? nullptr : rpc_.mux().open_side_port();
  if (!port) co_return;
  AsyncEvent all_answered(rpc_.runtime());
  const KeyProbe::Query query(key_probe_, [&](const PublicKey& key, const Route& from) {
    const std::optional<NodeId> id = rpc_.self().network.admit(key);
    if (!id || silent.erase(from.remote) == 0) return;
    dead_.erase(from.remote);
    on_found(make_contact(key, *id, from.remote));
    if (silent.empty()) all_answered.notify();
  });
  for (int attempt = 0; attempt < router_probe_attempts && !silent.empty(); ++attempt) {
    for (const Endpoint& endpoint : silent) {
      Bytes packet = query.packet(Kind::hello);
      rpc_.mux().send({endpoint, port->id}, packet);
    }
    co_await all_answered.wait(rpc_.runtime().now() + router_probe_interval);
  }
  for (const Endpoint& endpoint : silent) note_dead(endpoint);
}

Task<> RouterDirectory::announce(std::uint16_t forwarded_port) {
  const Endpoint outside = client_.table().outside().endpoint;
  if (outside == announced_ && forwarded_port == announced_port_ && rpc_.runtime().now() < renewal_)
    co_return;
  const std::function<BencodeDictionary()> arguments = [this, forwarded_port] {
    BencodeDictionary fields = replicas_->read_arguments;
    fields["implied_port"] = bencode(forwarded_port == 0 ? 1 : 0);
    fields["port"] = bencode(forwarded_port == 0 ? rpc_.mux().local().port : forwarded_port);
    return fields;
  };
  const bool taken = co_await replicas_->write(arguments);
  if (!taken) co_return;
  announced_ = client_.table().outside().endpoint;
  announced_port_ = forwarded_port;
  renewal_ = rpc_.runtime().now() + announcement_renewal;
}

void RouterDirectory::hurry() {
  hurried_ = true;
  dead_.clear();
}

void RouterDirectory::take(const KrpcReply& reply) {
  std::vector<Endpoint> peers = reply.peers;
  rpc_.runtime().random().shuffle(peers);
  std::size_t taken = 0;
  for (const Endpoint& peer : peers) {
    const auto dead = dead_.find(peer);
    const auto same_host = std::ranges::count(listed_, peer.address, &Endpoint::address);
    if (taken == max_per_reply || listed_.size() == max_probed) break;
    if (dead != dead_.end() && rpc_.runtime().now() < dead->second.retry) continue;
    if (std::cmp_less(same_host, max_per_address) && listed_.insert(peer).second) ++taken;
  }
}

void RouterDirectory::note_dead(const Endpoint& endpoint) {
  if (dead_.size() >= max_dead && !dead_.contains(endpoint)) {
    dead_.erase(
        std::ranges::min_element(dead_, {}, [](const auto& one) { return one.second.retry; }));
  }
  Dead& dead = dead_[endpoint];
  dead.pause = std::clamp<Duration>(dead.pause * 2, 2s, longest_dead_pause);
  dead.retry = rpc_.runtime().now() + dead.pause;
}

}  // namespace warren::detail
