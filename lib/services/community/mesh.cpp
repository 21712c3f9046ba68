#include "lib/services/community/mesh.hpp"

#include <warren/community.hpp>
#include <warren/community.pb.h>

namespace warren::detail {
namespace {

constexpr std::size_t max_member_frame = Community::max_message_size + 64;
constexpr std::size_t max_handshakes = max_members;
constexpr Duration handshake_time_limit = 10s;
constexpr Duration write_time_limit = 30s;

/// Aborts the stream unless it is destroyed in time.
struct Watchdog {
  Watchdog(Runtime& runtime, Stream& stream, Duration limit)
      : timer(runtime.timers(), [&stream] { stream.abort(); }) {
    timer.set(runtime.now() + limit);
  }

  Timer timer;
};

void enqueue(Mesh::Peer& peer, bool is_profile, std::string body) {
  peer.outbox.emplace_back(is_profile, std::move(body));
  ++peer.queued;
  peer.changed.notify();
}

}  // namespace

Mesh::Peer::Peer(TaskGroup& parent, FrameStream stream)
    : id(stream.stream().peer()),
      frames(std::move(stream)),
      changed(parent.context().runtime),
      tasks(parent.context(), &parent) {}

Mesh::Mesh(ServiceHost& host, const CommunityKeys& keys, std::set<NodeId> allowed)
    : host_(host),
      keys_(keys),
      allowed_(std::move(allowed)),
      service_(
          std::make_shared<Service>(host.shared_from_this(), ServiceKind::streams, keys.service)),
      tried_(*host.runtime),
      tasks_(host.tasks),
      handshakes_(host.tasks, &tasks_) {
  tasks_.spawn(accept_all());
}

void Mesh::want(std::set<NodeId> ids) {
  wanted_ = std::move(ids);
  std::erase_if(diallers_, [this](const auto& entry) { return !wanted_.contains(entry.first); });
  for (const NodeId& id : wanted_) dial(id);
}

Task<> Mesh::settle(Time deadline) {
  const auto tried = [](const auto& entry) { return entry.second.tried; };
  while (!std::ranges::all_of(diallers_, tried) && host_.runtime->now() < deadline)
    co_await tried_.wait(deadline);
}

void Mesh::set_profile(std::string profile) {
  profile_ = std::move(profile);
  for (const auto& [id, peer] : peers_) announce_profile(*peer);
}

Task<> Mesh::send(NodeLock& lock, std::vector<std::shared_ptr<Peer>> to, std::string message) {
  for (const auto& peer : to) {
    if (peer->outbox.size() >= max_waiting_sends)
      throw std::system_error(Error::limit_reached, "too many messages wait for a member");
  }
  std::vector<std::uint64_t> turns;
  for (const auto& peer : to) {
    enqueue(*peer, false, message);
    turns.push_back(peer->queued);
  }
  for (std::size_t i = 0; i < to.size(); ++i) {
    while (to[i]->written < turns[i] && !to[i]->gone) co_await to[i]->changed.wait(lock);
  }
}

void Mesh::close() {
  on_change = nullptr;
  wanted_.clear();
  tasks_.cancel();
  service_->close();
  diallers_.clear();
  while (!peers_.empty()) drop(peers_.begin()->first);
}

void Mesh::dial(const NodeId& id) {
  if (!wanted_.contains(id) || !allows(id) || peers_.contains(id)) return;
  const auto [entry, added] = diallers_.try_emplace(id, tasks_);
  if (added) entry->second.task.spawn(keep_dialling(id, entry->second));
}

/// Success ends it from outside, as does the member's own dial.
Task<> Mesh::keep_dialling(NodeId id, Dialler& dialler) {
  for (Duration pause = 500ms;; pause = std::min<Duration>(pause * 2, 30s)) {
    co_await sleep(*host_.runtime, std::exchange(dialler.delay, pause));
    dialler.under_way = true;
    try {
      Stream stream = co_await host_.connect(id, keys_.service, 0);
      co_await shake_hands(std::move(stream), true);
    } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the next line tells
    }
    co_await cancellation_point();
    dialler.under_way = false;
    dialler.tried = true;
    tried_.notify();
  }
}

Task<> Mesh::accept_all() {
  for (;;) {
    Stream stream = co_await service_->streams()->pop();
    if (allows(stream.peer()) && handshakes_.size() < max_handshakes) {
      handshakes_.spawn(shake_hands(std::move(stream), false));
    } else {
      stream.abort();
    }
  }
}

/// The dialler shows the secret first, so a stranger who dials learns nothing.
Task<> Mesh::shake_hands(Stream stream, bool dialled) {
  const auto peer =
      std::make_shared<Peer>(tasks_, FrameStream(std::move(stream), max_member_frame));
  const NodeId& self = host_.self.id;
  wire::MemberHello own;
  own.set_proof(field_of(keys_.proof(self, peer->id)));
  own.set_instance(host_.self.instance);
  own.set_profile(profile_);
  wire::MemberHello theirs;
  {
    const Watchdog watchdog(*host_.runtime, peer->frames.stream(), handshake_time_limit);
    if (dialled) co_await peer->frames.write_frame(own);
    co_await peer->frames.read_frame(theirs);
    // Hashed again, so that the comparison's time tells nothing.
    const Key expected = derive("warren proof", {keys_.proof(peer->id, self)});
    const bool proven = theirs.proof().size() == sizeof(Key) &&
                        derive("warren proof", {bytes_of(theirs.proof())}) == expected;
    // When both dial at once, the dial of the lower ID counts.
    const auto dialler = diallers_.find(peer->id);
    const bool crossed =
        !dialled && self < peer->id && dialler != diallers_.end() && dialler->second.under_way;
    const bool full = peers_.size() + 1 >= max_members && !peers_.contains(peer->id);
    if (!proven || crossed || full || theirs.profile().size() > max_profile_size) co_return;
    if (!dialled) co_await peer->frames.write_frame(own);
  }
  peer->instance = theirs.instance();
  peer->profile = theirs.profile();
  if (own.profile() != profile_) announce_profile(*peer);
  admit(peer);
}

void Mesh::admit(const std::shared_ptr<Peer>& peer) {
  // It would not have come again if it still had the old stream.
  drop(peer->id);
  diallers_.erase(peer->id);
  tried_.notify();
  peers_[peer->id] = peer;
  peer->tasks.spawn(read_frames(peer));
  peer->tasks.spawn(write_frames(peer));
  if (on_change) on_change(Change::joined, *peer);
}

void Mesh::drop(const NodeId& id) {
  const auto entry = peers_.extract(id);
  if (!entry) return;
  Peer& peer = *entry.mapped();
  peer.gone = true;
  peer.changed.notify();
  peer.tasks.cancel();
  peer.frames.stream().close();
  if (on_change) on_change(Change::left, peer);
  dial(peer.id);
  // Not at once, or two devices of one ID would push each other out as fast as they can.
  if (diallers_.contains(peer.id)) diallers_.at(peer.id).delay = 1s;
}

/// A mesh that is closed has dropped all, so the result does not touch it then.
std::function<void()> Mesh::drop_if_present(const std::shared_ptr<Peer>& peer) {
  return [this, peer] {
    if (!peer->gone) drop(peer->id);
  };
}

Task<> Mesh::read_frames(std::shared_ptr<Peer> peer) {
  const OnExit end(drop_if_present(peer));
  for (wire::MemberFrame note;;) {
    co_await peer->frames.read_frame(note);
    if (note.profile().size() > max_profile_size ||
        note.message().size() > Community::max_message_size) {
      co_return;
    }
    if (note.has_message() && on_message) co_await on_message(peer->id, note.message());
    if (!note.has_profile()) continue;
    peer->profile = note.profile();
    if (on_change) on_change(Change::profile, *peer);
  }
}

Task<> Mesh::write_frames(std::shared_ptr<Peer> peer) {
  const OnExit end(drop_if_present(peer));
  for (wire::MemberFrame note;;) {
    while (peer->outbox.empty()) co_await peer->changed.wait();
    auto& [is_profile, body] = peer->outbox.front();
    *(is_profile ? note.mutable_profile() : note.mutable_message()) = std::move(body);
    peer->outbox.pop_front();
    const Watchdog watchdog(*host_.runtime, peer->frames.stream(), write_time_limit);
    try {
      co_await peer->frames.write_frame(note);
    } catch (const std::system_error& error) {
      // What it sent before it left may still be unread, so the reader ends it.
      if (is_aborted(error)) throw;
    }
    ++peer->written;
    peer->changed.notify();
  }
}

void Mesh::announce_profile(Peer& peer) const {
  if (!peer.outbox.empty() && peer.outbox.back().first) {
    peer.outbox.back().second = profile_;
  } else {
    enqueue(peer, true, profile_);
  }
}

bool Mesh::allows(const NodeId& id) const {
  return id != host_.self.id && (allowed_.empty() || allowed_.contains(id));
}

}  // namespace warren::detail
