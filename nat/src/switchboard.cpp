// The side of the switchboard that dials.
#include <algorithm>

#include <asio/error.hpp>

#include <warren/nat/switchboard.hpp>

namespace warren::detail {
namespace {

// How long a node that was told "crossed", or that sees the peer dialling, waits for that session.
constexpr Duration incoming_patience = 2s;
// Closed streams give their places back within a round trip.
constexpr Duration stream_credit_patience = 1s;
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

Switchboard::Switchboard(PeeringContext& context, ChannelStrategy strategy,
                         std::function<bool(std::string_view)> offers)
    : context_(context),
      runtime_(context.overlay.runtime()),
      strategy_(std::move(strategy)),
      offers_(std::move(offers)) {
  context.courier.serve(Subject::offer, std::bind_front(&Switchboard::on_offer, this));
  context.courier.serve(Subject::punch, std::bind_front(&Switchboard::on_punch, this));
  context.courier.serve(Subject::alert, std::bind_front(&Switchboard::on_alert, this));
  context.membership.on_network_change = [this] {
    for (const auto& peering : all()) peering->on_network_change();
  };
}

Task<std::shared_ptr<StreamState>> Switchboard::open_stream(NodeId id, std::string service,
                                                            std::optional<ChannelStrategy> strategy,
                                                            Instance instance) {
  for (Peerings spent;;) {
    const auto found = co_await obtain(id, service, strategy.value_or(strategy_), instance, spent);
    const auto& [peering, fresh] = found;
    spent.push_back(peering);
    Session& session = *peering->session();
    const Time credit_limit = runtime_.now() + stream_credit_patience + peering->link().rtt();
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
    } while (!answered && peering->link().alive());
    if (stream->accepted()) co_return std::exchange(stream, nullptr);
    if (stream->failure() == Error::limit_reached) {
      throw std::system_error(stream->failure(), "the peer has too many streams waiting");
    }
  }
}

Task<std::shared_ptr<Peering>> Switchboard::reach(NodeId id, std::string service) {
  const auto found = co_await obtain(id, service, strategy_, 0, {});
  co_return found.first;
}

std::shared_ptr<Peering> Switchboard::find(const NodeId& id, Instance instance) const {
  const auto found = peerings_.find(id);
  if (found == peerings_.end()) return nullptr;
  for (const auto& peering : found->second) {
    if (instance != 0 && peering->instance() != instance) continue;
    if (peering->established() && peering->link().alive() && serves(*peering, strategy_))
      return peering;
  }
  return nullptr;
}

Switchboard::Peerings Switchboard::all() const {
  Peerings all;
  for (const auto& [id, peerings] : peerings_)
    all.insert(all.end(), peerings.begin(), peerings.end());
  return all;
}

void Switchboard::close() {
  closed_ = true;
  for (const auto& peering : all()) peering->end(asio::error::operation_aborted);
  context_.changed.notify();
}

Switchboard::Peerings Switchboard::with(const NodeId& id) const {
  const auto found = peerings_.find(id);
  return found == peerings_.end() ? Peerings{} : found->second;
}

/// A call with a strategy of its own gets a session of its own.
bool Switchboard::serves(const Peering& peering, const ChannelStrategy& strategy) const {
  return peering.strategy().value_or(strategy_) == strategy;
}

Task<std::pair<std::shared_ptr<Peering>, bool>> Switchboard::obtain(NodeId id, std::string service,
                                                                    ChannelStrategy strategy,
                                                                    Instance instance,
                                                                    Peerings spent) {
  if (spent.size() > max_peerings_per_id) throw std::system_error(Error::peer_unreachable);
  const bool entered = co_await context_.membership.entered();
  std::shared_ptr<Peering> dialled;
  // A dial that nobody waits for any more is given up.
  const OnExit leave([&dialled] {
    if (dialled && --dialled->waiters == 0 && !dialled->established())
      dialled->end(asio::error::operation_aborted);
  });
  bool own = false;
  bool expecting = false;
  bool insist = strategy != strategy_;
  Time incoming_limit = runtime_.now() + incoming_patience;
  for (;;) {
    if (closed_) throw_aborted();
    if (dialled && dialled->established()) co_return std::pair(dialled, own);
    Peerings usable = with(id);
    std::erase_if(usable, [&](const auto& peering) {
      return (instance != 0 && peering->instance() != instance) || peering->error() ||
             !serves(*peering, strategy) || std::ranges::count(spent, peering) > 0;
    });
    for (const auto& peering : usable) {
      if (peering->established() && peering->link().alive()) co_return std::pair(peering, false);
    }

    if (dialled && dialled->error()) {
      const std::error_code error = dialled->error();
      const bool crossed = dialled->crossed();
      const bool retry = crossed || (!own && error == Error::service_not_found);
      if (error == Error::peer_not_found && !entered) {
        throw std::system_error(Error::bootstrap_failed, context_.membership.trouble());
      }
      if (!retry) throw std::system_error(error);
      dialled.reset();
      insist = insist || crossed;
      incoming_limit = runtime_.now() + (crossed ? incoming_patience : 0s);
      expecting = crossed;
    }
    const auto being_made = [](bool leader) {
      return [leader](const auto& peering) {
        return !peering->established() && peering->strategy().has_value() == leader;
      };
    };
    const bool incoming = runtime_.now() < incoming_limit &&
                          (expecting || std::ranges::any_of(usable, being_made(false)));
    if (!dialled && !incoming) {
      const auto under_way = std::ranges::find_if(usable, being_made(true));
      own = under_way == usable.end();
      if (own && !make_room(id)) throw std::system_error(Error::limit_reached, "too many sessions");
      dialled = own ? std::make_shared<Peering>(context_, id, strategy, service, insist, instance)
                    : *under_way;
      ++dialled->waiters;
      if (own) add(dialled);
    }
    co_await context_.changed.wait(dialled ? never : incoming_limit);
  }
}

void Switchboard::add(const std::shared_ptr<Peering>& peering) {
  // The newest first: an older one may belong to an instance that is gone.
  Peerings& same_id = peerings_[peering->id()];
  same_id.insert(same_id.begin(), peering);
  ++size_;
  peering->start([this, ended = peering.get()] {
    const auto found = peerings_.find(ended->id());
    --size_;
    std::erase_if(found->second, [ended](const auto& held) { return held.get() == ended; });
    if (found->second.empty()) peerings_.erase(found);
  });
}

/// A session whose peer has gone silent gives way to a new one with that ID, and the one that has
/// been unused for longest to any.
bool Switchboard::make_room(const NodeId& id) {
  const Peerings same_id = with(id);
  if (same_id.size() >= max_peerings_per_id) {
    const auto silent =
        std::ranges::find_if(same_id, [](const auto& peering) { return !peering->link().alive(); });
    if (silent == same_id.end()) {
      // So that the next try finds out those whose process was killed while idle.
      for (const auto& peering : same_id) peering->link().check();
      return false;
    }
    (*silent)->end(Error::limit_reached);
  }
  if (size_ < max_peerings) return true;
  Peering* idlest = nullptr;
  Time since = runtime_.now() - least_idle;
  for (const auto& [other, peerings] : peerings_) {
    for (const auto& peering : peerings) {
      if (!peering->established() || peering->session()->last_used() > since) continue;
      since = peering->session()->last_used();
      idlest = peering.get();
    }
  }
  if (idlest != nullptr) idlest->end(Error::limit_reached);
  return idlest != nullptr;
}

}  // namespace warren::detail
