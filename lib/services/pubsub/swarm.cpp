#include "lib/services/pubsub/swarm.hpp"

#include <asio/error.hpp>

#include <warren/pubsub.hpp>

#include "lib/services/records/topics.hpp"
#include "lib/src/core/services.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren::detail::gossip {
namespace {

constexpr Duration first_neighbour_time = 5s;
constexpr Duration hello_time_limit = 10s;
constexpr std::size_t max_handshakes_per_id = 2;
constexpr Duration check_interval = 1s;
// Far less than a session waits for a path: another neighbour is as good as this one.
constexpr Duration unreachable_time_limit = 3s;
constexpr Duration stalled_write_limit = 30s;

std::shared_ptr<Service> listen_on(ServiceHost& host, const Topic& topic) {
  host.overlay_network("a subscription");
  if (host.services().find(ServiceKind::streams, topic.service) != nullptr) {
    throw std::system_error(make_error_code(asio::error::address_in_use),
                            "this node has subscribed to the topic already");
  }
  return std::make_shared<Service>(host.shared_from_this(), ServiceKind::streams, topic.service);
}

/// Writes `own` if there is one, and reads the peer's. None if that fails or takes too long.
Task<std::optional<wire::GossipHello>> read_hello(Runtime& runtime, FrameStream& frames,
                                                  const wire::GossipHello* own) {
  Timer watchdog(runtime.timers(), [&frames] { frames.stream().abort(); });
  watchdog.set(runtime.now() + hello_time_limit);
  std::optional<wire::GossipHello> theirs(std::in_place);
  try {
    if (own != nullptr) co_await frames.write_frame(*own);
    co_await frames.read_frame(*theirs);
  } catch (const std::system_error&) {
    theirs.reset();
  }
  co_await cancellation_point();
  co_return theirs;
}

}  // namespace

Swarm::Link::Link(TaskGroup& parent, Stream stream)
    : frames(std::move(stream), max_frame),
      output(parent.context().runtime),
      tasks(parent.context(), &parent) {}

Swarm::Swarm(ServiceHost& host, Topic topic)
    : host_(host),
      runtime_(*host.runtime),
      topic_(std::move(topic)),
      started_(runtime_.now()),
      service_(listen_on(host, topic_)),
      view_(host.self.id, runtime_.random()),
      broadcast_(topic_, std::bind_front(&Swarm::wake_writer, this)),
      last_published_{{host.self.id, runtime_.random().next()}, 0},
      changed_(runtime_),
      check_timer_(runtime_.timers(), [this] { check_links(); }),
      fetch_timer_(runtime_.timers(), [this] { expire(); }),
      tasks_(host.tasks) {}

Task<> Swarm::start() {
  tasks_.spawn(accept_all());
  check_timer_.set(runtime_.now() + check_interval);
  // In this order, so that of two who start together at least one finds the other.
  announcement_ = co_await start_announcing(host_, topic_.service);
  co_await list();
  tasks_.spawn(keep_listing());
  const Time limit = runtime_.now() + first_neighbour_time;
  while (links_.empty() && view_.dialling() && runtime_.now() < limit)
    co_await changed_.wait(limit);
}

Task<> Swarm::publish(NodeLock& lock, std::string data) {
  require_size(data.size(), pubsub::max_size, "a message holds 64 KiB at most");
  const std::size_t cost = cost_of(data.size());
  while (!closed_ && !ration_.holds(cost, runtime_.now()))
    co_await changed_.wait(lock, ration_.holds_at(cost));
  if (closed_) throw_aborted();
  ration_.take(cost, runtime_.now());
  ++last_published_.sequence;
  SignedMessage message{last_published_, clocks().second, std::move(data)};
  message.sign(host_.self.keys, topic_);
  broadcast_.publish(std::move(message), runtime_.now());

  // For the fastest neighbour only, so that a slow one holds up nobody.
  const auto drained = [](const auto& entry) { return entry.second->drained; };
  while (!links_.empty() && std::ranges::none_of(links_, drained)) co_await changed_.wait(lock);
  if (closed_) throw_aborted();
}

void Swarm::close() {
  if (std::exchange(closed_, true)) return;
  tasks_.cancel();
  check_timer_.cancel();
  fetch_timer_.cancel();
  announcement_ = {};
  service_->close();
  for (const auto& [slot, link] : std::exchange(links_, {})) link->frames.stream().close();
  changed_.notify();
}

Task<> Swarm::list() {
  std::vector<NodeId> listed;
  try {
    listed = co_await list_members(host_, topic_.service, view_.listing_size());
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
  }
  co_await cancellation_point();
  view_.on_listed(listed, runtime_.now());
  dial_more();
}

Task<> Swarm::keep_listing() {
  for (;;) {
    co_await sleep(runtime_, check_interval);
    if (view_.listing_due(runtime_.now())) co_await list();
  }
}

void Swarm::dial_more() {
  while (const std::optional<NodeId> id = view_.next_dial(runtime_.now())) tasks_.spawn(dial(*id));
}

Task<> Swarm::dial(NodeId id) {
  std::shared_ptr<Link> link;
  try {
    Stream stream = co_await host_.connect(id, topic_.service, 0);
    co_await cancellation_point();
    link = std::make_shared<Link>(tasks_, std::move(stream));
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): `link` tells
  }
  co_await cancellation_point();
  bool failed = !link;
  if (link && view_.wants(id)) failed = !co_await greet(link);
  view_.end_dial(id, failed, runtime_.now());
  changed_.notify();
  dial_more();
}

Task<bool> Swarm::greet(std::shared_ptr<Link> link) {
  wire::GossipHello own = hello();
  own.set_urgent(view_.urgent());
  const std::optional<wire::GossipHello> theirs = co_await read_hello(runtime_, link->frames, &own);
  if (!theirs || std::cmp_greater(theirs->referrals_size(), PeerView::max_referrals))
    co_return false;
  for (const std::string& field : theirs->referrals()) {
    if (const auto bytes = array_of<NodeId::Bytes>(field)) view_.on_referred(NodeId(*bytes));
  }
  if (theirs->refused()) co_return false;
  const PeerView::Peer peer{link->frames.stream().peer(), theirs->instance()};
  if (const std::optional<Slot> slot = view_.place_outbound(peer)) {
    admit(*slot, link, *theirs, true);
    link->tasks.spawn(write_frames(link, std::nullopt));
  }
  co_return true;
}

Task<> Swarm::accept_all() {
  for (;;) {
    Stream stream = co_await service_->streams()->pop();
    if (handshakes_.size() >= max_handshakes ||
        handshakes_.count(stream.peer()) >= max_handshakes_per_id) {
      stream.abort();
      continue;
    }
    handshakes_.insert(stream.peer());
    tasks_.spawn(answer(std::make_shared<Link>(tasks_, std::move(stream))));
  }
}

Task<> Swarm::answer(std::shared_ptr<Link> link) {
  const NodeId id = link->frames.stream().peer();
  const std::optional<wire::GossipHello> theirs =
      co_await read_hello(runtime_, link->frames, nullptr);
  handshakes_.erase(handshakes_.find(id));
  if (!theirs) co_return;
  wire::GossipHello own = hello();
  for (const NodeId& other : view_.referrals(id)) own.add_referrals(field_of(other.bytes()));
  const std::optional<Slot> slot =
      view_.place_inbound({id, theirs->instance()}, theirs->urgent(), runtime_.now());
  if (slot) {
    admit(*slot, link, *theirs, false);
    link->tasks.spawn(write_frames(link, std::move(own)));
  } else {
    own.set_refused(true);
    co_await link->frames.write_frame(own);
  }
}

wire::GossipHello Swarm::hello() const {
  wire::GossipHello own;
  own.set_instance(host_.self.instance);
  own.set_subscribed_ms((runtime_.now() - started_) / 1ms);
  return own;
}

void Swarm::admit(Slot slot, const std::shared_ptr<Link>& link, const wire::GossipHello& theirs,
                  bool outbound) {
  if (links_.contains(slot)) drop(slot, false);
  const Time now = runtime_.now();
  const NodeId id = link->frames.stream().peer();
  const std::chrono::milliseconds subscribed(
      std::min<std::uint64_t>(theirs.subscribed_ms(), MessageCache::life / 1ms));
  link->slot = slot;
  link->reachable = now;
  links_[slot] = link;
  view_.add(slot, {id, theirs.instance()}, outbound, now);
  broadcast_.add_neighbour(slot, id, now - subscribed);
  broadcast_.fetcher().set_round_trip(slot, link->frames.stream().path().rtt);
  link->tasks.spawn(read_frames(link));
  changed_.notify();
}

void Swarm::drop(Slot slot, bool misbehaved) {
  const std::shared_ptr<Link> link = links_.extract(slot).mapped();
  link->tasks.cancel();
  link->frames.stream().abort();
  view_.remove(slot, misbehaved, runtime_.now());
  broadcast_.remove_neighbour(slot, runtime_.now());
  fetch_timer_.set_if_earlier(broadcast_.fetcher().deadline());
  changed_.notify();
}

Task<> Swarm::read_frames(std::shared_ptr<Link> link) {
  Broadcast::Received received;
  try {
    while (!received.invalid) {
      wire::GossipFrame frame;
      co_await link->frames.read_frame(frame);
      const Time now = runtime_.now();
      received = broadcast_.receive(link->slot, frame, now,
                                    frame.has_message() ? clocks().first : std::chrono::seconds());
      fetch_timer_.set_if_earlier(broadcast_.fetcher().deadline());
      if (received.fresh != nullptr) {
        view_.on_useful(link->slot, now);
        on_message(*received.fresh);
      }
      if (received.resume > now) co_await sleep(runtime_, received.resume - now);
    }
  } catch (const std::system_error& error) {
    received.invalid = error.code() == Error::protocol_violation;
  }
  co_await cancellation_point();
  if (received.invalid) runtime_.monitor.drop(Drop::malformed);
  drop(link->slot, received.invalid);
  dial_more();
}

/// After an error the reader ends the link, because it may have messages left to read.
Task<> Swarm::write_frames(std::shared_ptr<Link> link, std::optional<wire::GossipHello> first) {
  if (first) co_await link->frames.write_frame(*first);
  for (;;) {
    wire::GossipFrame frame;
    if (broadcast_.next_frame(link->slot, frame)) {
      link->writing_since = runtime_.now();
      co_await link->frames.write_frame(frame);
      link->writing_since = never;
    } else {
      link->drained = true;
      changed_.notify();
      co_await link->output.wait();
    }
  }
}

void Swarm::wake_writer(Slot slot) {
  Link& link = *links_.at(slot);
  link.drained = false;
  link.output.notify();
}

void Swarm::check_links() {
  const Time now = runtime_.now();
  for (const auto& [slot, link] : std::map(links_)) {
    const PeerView::Neighbour& neighbour = view_.neighbours().at(slot);
    if (host_.find_session(neighbour.peer.id, neighbour.peer.instance) != nullptr)
      link->reachable = now;
    broadcast_.fetcher().set_round_trip(slot, link->frames.stream().path().rtt);
    // One that dialled in stays: it would only go to a subscriber that trusts it still.
    const bool withholds = neighbour.outbound && broadcast_.fetcher().withholds(slot, now);
    if (withholds || now - link->reachable > unreachable_time_limit ||
        link->writing_since < now - stalled_write_limit) {
      drop(slot, withholds);
    }
  }
  expire();
  dial_more();
  check_timer_.set(now + check_interval);
}

void Swarm::expire() {
  broadcast_.expire(runtime_.now());
  fetch_timer_.set(broadcast_.fetcher().deadline());
}

std::pair<std::chrono::seconds, std::chrono::seconds> Swarm::clocks() const {
  return std::minmax({runtime_.wall_clock(),
                      std::chrono::seconds(host_.overlay_network().overlay.clock_seconds())});
}

}  // namespace warren::detail::gossip
