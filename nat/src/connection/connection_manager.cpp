// The side of the connection manager that dials.
#include "nat/src/connection/connection_manager.hpp"

#include <algorithm>

#include <asio/error.hpp>

namespace warren::detail {
namespace {

// How long a node that was told "crossed", or that sees the peer dialling, waits for that session.
constexpr Duration incoming_timeout = 2s;
// Closed streams give their places back within a round trip.
constexpr Duration stream_credit_timeout = 1s;
// A session that was just made has no stream yet.
constexpr Duration least_idle = 1s;

/// False if the time ran out first.
Task<bool> await_answer(Runtime& runtime, Session& session, StreamState& stream, Time limit) {
  while (!stream.accepted() && !stream.failure() && runtime.now() < limit) {
    co_await session.changed().wait(limit);
  }
  co_return stream.accepted() || stream.failure();
}

}  // namespace

ConnectionManager::ConnectionManager(ConnectionContext& context, ChannelStrategy strategy,
                                     Admission admission)
    : context_(context),
      runtime_(context.network.runtime()),
      strategy_(std::move(strategy)),
      admission_(std::move(admission)) {
  context.signaling.serve(Subject::offer, std::bind_front(&ConnectionManager::on_offer, this));
  context.signaling.serve(Subject::punch, std::bind_front(&ConnectionManager::on_punch, this));
  context.signaling.serve(Subject::alert, std::bind_front(&ConnectionManager::on_alert, this));
  context.network.on_network_change = [this] {
    for (const auto& connection : all()) connection->on_network_change();
  };
  context.network.on_route_lost = [this](const Route& route) {
    for (const auto& connection : all()) connection->link().remove_path(route);
  };
}

Task<std::shared_ptr<StreamState>> ConnectionManager::open_stream(
    NodeId id, std::string service, std::optional<ChannelStrategy> strategy, Instance instance) {
  for (Connections spent;;) {
    if (!spent.empty() && spent.back()->error() == asio::error::connection_aborted)
      throw std::system_error(spent.back()->error());
    const auto found = co_await obtain(id, service, strategy.value_or(strategy_), instance, spent);
    const auto& [connection, fresh] = found;
    spent.push_back(connection);
    note_met(id);
    Session& session = *connection->session();
    const Time credit_limit = runtime_.now() + stream_credit_timeout + connection->link().rtt();
    std::shared_ptr<StreamState> stream = session.open_stream(service);
    while (!stream && session.established() && runtime_.now() < credit_limit) {
      co_await session.changed().wait(credit_limit);
      stream = session.open_stream(service);
    }
    if (!stream && session.established())
      throw std::system_error(Error::limit_reached, "too many streams");
    if (!stream) continue;
    // The answer to the offer has just vouched for the service, which saves a round trip.
    if (fresh) co_return stream;

    const OnExit abandon([&stream] {
      if (stream) stream->abort(ResetCode::aborted);
    });
    // The peer may have been killed and restarted. A live one shows itself to the link's probes,
    // however long its answer is stuck behind other data.
    bool answered = false;
    do {
      answered = co_await await_answer(runtime_, session, *stream, runtime_.now() + 200ms);
    } while (!answered && connection->link().alive());
    if (stream->accepted()) co_return std::exchange(stream, nullptr);
    if (stream->failure() == Error::limit_reached) {
      throw std::system_error(stream->failure(), "the peer has too many streams waiting");
    }
  }
}

Task<std::shared_ptr<PeerConnection>> ConnectionManager::reach(NodeId id, std::string service) {
  const auto found = co_await obtain(id, service, strategy_, 0, {});
  co_return found.first;
}

std::shared_ptr<PeerConnection> ConnectionManager::find(const NodeId& id, Instance instance) const {
  const auto found = connections_.find(id);
  if (found == connections_.end()) return nullptr;
  for (const auto& connection : found->second) {
    if (instance != 0 && connection->instance() != instance) continue;
    if (connection->established() && connection->link().alive() && serves(*connection, strategy_))
      return connection;
  }
  return nullptr;
}

std::optional<Path> ConnectionManager::path_to(const NodeId& id) const {
  if (const auto usual = find(id)) return usual->link().path();
  for (const auto& connection : with(id)) {
    if (connection->established()) return connection->link().path();
  }
  return std::nullopt;
}

ConnectionManager::Connections ConnectionManager::all() const {
  Connections all;
  for (const auto& [id, connections] : connections_)
    all.insert(all.end(), connections.begin(), connections.end());
  return all;
}

void ConnectionManager::note_met(const NodeId& id) {
  for (const auto& connection : with(id)) {
    if (!connection->established()) continue;
    context_.network.known_peers.meet(id, connection->key(), runtime_.wall_clock());
    return;
  }
}

void ConnectionManager::disconnect(const NodeId& id) {
  for (const auto& connection : with(id)) connection->end(asio::error::connection_aborted);
}

void ConnectionManager::close() {
  closed_ = true;
  for (const auto& connection : all()) connection->end(asio::error::operation_aborted);
  context_.changed.notify();
}

ConnectionManager::Connections ConnectionManager::with(const NodeId& id) const {
  const auto found = connections_.find(id);
  return found == connections_.end() ? Connections{} : found->second;
}

/// A call with a strategy of its own gets a session of its own.
bool ConnectionManager::serves(const PeerConnection& connection,
                               const ChannelStrategy& strategy) const {
  return connection.strategy().value_or(strategy_) == strategy;
}

Task<std::pair<std::shared_ptr<PeerConnection>, bool>> ConnectionManager::obtain(
    NodeId id, std::string service, ChannelStrategy strategy, Instance instance,
    Connections spent) {
  if (spent.size() > max_connections_per_id) throw std::system_error(Error::peer_unreachable);
  co_await context_.network.ready_to_resolve();
  std::shared_ptr<PeerConnection> dialled;
  // A dial that nobody waits for any more is given up.
  const OnExit leave([&dialled] {
    if (dialled && --dialled->waiters == 0 && !dialled->established())
      dialled->end(asio::error::operation_aborted);
  });
  bool own = false;
  bool expecting = false;
  bool insist = strategy != strategy_;
  Time incoming_limit = runtime_.now() + incoming_timeout;
  for (;;) {
    if (closed_) throw_aborted();
    if (dialled && dialled->established()) co_return std::pair(dialled, own);
    Connections usable = with(id);
    std::erase_if(usable, [&](const auto& connection) {
      return (instance != 0 && connection->instance() != instance) || connection->error() ||
             !serves(*connection, strategy) || std::ranges::count(spent, connection) > 0;
    });
    for (const auto& connection : usable) {
      if (connection->established() && connection->link().alive())
        co_return std::pair(connection, false);
    }

    if (dialled && dialled->error()) {
      const std::error_code error = dialled->error();
      const bool crossed = dialled->crossed();
      // Another caller's dial may have named another service.
      const bool for_its_service = error == Error::service_not_found || error == Error::refused ||
                                   error == Error::limit_reached;
      const bool retry = crossed || (!own && for_its_service);
      const bool cut_off = error == asio::error::network_unreachable;
      if (error == Error::peer_not_found || cut_off) {
        const bool entered = co_await context_.network.entered();
        if (!entered) throw std::system_error(Error::bootstrap_failed, context_.network.trouble());
      }
      if (cut_off) throw std::system_error(Error::peer_unreachable, Search::cut_off_cause);
      if (!retry) throw std::system_error(error);
      dialled.reset();
      insist = insist || crossed;
      incoming_limit = runtime_.now() + (crossed ? incoming_timeout : 0s);
      expecting = crossed;
    }
    const auto being_made = [](bool initiator) {
      return [initiator](const auto& connection) {
        return !connection->established() && connection->strategy().has_value() == initiator;
      };
    };
    const bool incoming = runtime_.now() < incoming_limit &&
                          (expecting || std::ranges::any_of(usable, being_made(false)));
    if (!dialled && !incoming) {
      const auto under_way = std::ranges::find_if(usable, being_made(true));
      own = under_way == usable.end();
      if (own && !make_room(id, true))
        throw std::system_error(Error::limit_reached, "too many sessions");
      dialled =
          own ? std::make_shared<PeerConnection>(context_, id, strategy, service, insist, instance)
              : *under_way;
      ++dialled->waiters;
      if (own) add(dialled);
    }
    co_await context_.changed.wait(dialled ? never : incoming_limit);
  }
}

void ConnectionManager::add(const std::shared_ptr<PeerConnection>& connection) {
  // The newest first: an older one may belong to an instance that is gone.
  Connections& same_id = connections_[connection->id()];
  same_id.insert(same_id.begin(), connection);
  ++size_;
  connection->start([this, ended = connection.get()] {
    const auto found = connections_.find(ended->id());
    --size_;
    std::erase_if(found->second, [ended](const auto& held) { return held.get() == ended; });
    if (found->second.empty()) connections_.erase(found);
  });
}

/// A session whose peer has gone silent gives way to a new one with that ID, and the one that has
/// been unused for longest to any. If all are in use, the ID with the most gives up its newest.
/// Failing that, a `favoured` peer takes the place of the stranger that called last.
bool ConnectionManager::make_room(const NodeId& id, bool favoured) {
  const Connections same_id = with(id);
  if (same_id.size() >= max_connections_per_id) {
    const auto silent = std::ranges::find_if(
        same_id, [](const auto& connection) { return !connection->link().alive(); });
    if (silent == same_id.end()) {
      // So that the next try finds out those whose process was killed while idle.
      for (const auto& connection : same_id) connection->link().check();
      return false;
    }
    (*silent)->end(Error::limit_reached);
  }
  if (size_ < max_connections) return true;
  PeerConnection* idlest = nullptr;
  Time since = runtime_.now() - least_idle;
  PeerConnection* surplus = nullptr;
  PeerConnection* stranger = nullptr;
  std::size_t most = with(id).size() + 1;
  for (const auto& [other, connections] : connections_) {
    if (connections.size() > most) {
      most = connections.size();
      surplus = connections.front().get();
    }
    for (const auto& connection : connections) {
      const bool newer = stranger == nullptr || connection->created() > stranger->created();
      if (favoured && newer && !connection->strategy() && !is_known(other))
        stranger = connection.get();
      if (!connection->established() || connection->session()->last_used() > since) continue;
      since = connection->session()->last_used();
      idlest = connection.get();
    }
  }
  PeerConnection* leaving = idlest != nullptr ? idlest : surplus != nullptr ? surplus : stranger;
  if (leaving != nullptr) leaving->end(Error::limit_reached);
  return leaving != nullptr;
}

}  // namespace warren::detail
