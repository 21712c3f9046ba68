#include "lib/services/community/mesh.hpp"

#include <warren/community.hpp>
#include <warren/community.pb.h>

namespace warren::detail {
namespace {

constexpr std::size_t max_member_frame = Community::max_message_size + 64;
constexpr std::size_t max_handshakes = max_members;
constexpr Duration handshake_time_limit = 10s;
constexpr Duration write_time_limit = 30s;
constexpr Duration parting_write_time_limit = 5s;
// So that a sender's one quick member does not make it drop all the others.
constexpr std::size_t backlog_that_paces = Mesh::max_backlog / 4;

/// Aborts the stream unless it is destroyed in time.
struct Watchdog {
  Watchdog(Runtime& runtime, Stream& stream, Duration limit)
      : timer(runtime.timers(), [&stream] { stream.abort(); }) {
    timer.set(runtime.now() + limit);
  }

  Timer timer;
};

Mesh::Note dequeue(Mesh::Peer& peer) {
  Mesh::Note note = std::move(peer.outbox.front());
  peer.outbox.pop_front();
  peer.backlog -= note.cost();
  if (note.kind == Mesh::Note::Kind::to_one) --peer.waiting_sends;
  return note;
}

Mesh::Note make_note(Mesh::Note::Kind kind, std::string body) {
  return {kind, std::make_shared<const std::string>(std::move(body))};
}

}  // namespace

Mesh::Peer::Peer(TaskGroup& parent, FrameStream stream)
    : id(stream.stream().peer()),
      frames(std::move(stream)),
      write_timer(parent.context().runtime.timers(), [this] { frames.stream().abort(); }),
      changed(parent.context().runtime),
      tasks(parent.context(), &parent) {}

Mesh::Mesh(ServiceHost& host, const CommunityKeys& keys, std::set<NodeId> allowed)
    : host_(host),
      keys_(keys),
      allowed_(std::move(allowed)),
      service_(
          std::make_shared<Service>(host.shared_from_this(), ServiceKind::streams, keys.service)),
      tried_(*host.runtime),
      progress_(*host.runtime),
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

Task<> Mesh::send(NodeLock& lock, NodeId member, std::string message) {
  const auto found = peers_.find(member);
  if (found == peers_.end()) throw std::system_error(Error::peer_not_found, "no such member");
  const std::shared_ptr<Peer> peer = found->second;
  if (peer->waiting_sends >= max_waiting_sends)
    throw std::system_error(Error::limit_reached, "too many messages wait for a member");
  const std::uint64_t turn = enqueue(*peer, make_note(Note::Kind::to_one, std::move(message)));
  while (peer->written < turn && !peer->gone) co_await peer->changed.wait(lock);
}

Task<> Mesh::send_to_all(NodeLock& lock, std::string message) {
  const auto is_full = [](const auto& entry) {
    return entry.second->outbox.size() >= max_waiting_sends;
  };
  if (!peers_.empty() && std::ranges::all_of(peers_, is_full))
    throw std::system_error(Error::limit_reached, "too many messages wait for every member");
  Note note = make_note(Note::Kind::to_all, std::move(message));
  note.awaited = std::make_shared<bool>();
  std::vector<std::pair<std::shared_ptr<Peer>, std::uint64_t>> turns;
  turns.reserve(peers_.size());
  for (const auto& [id, peer] : peers_) turns.emplace_back(peer, enqueue(*peer, note));
  for (const auto& [peer, turn] : turns) {
    if (peer->backlog <= max_backlog) continue;
    peer->frames.stream().abort();
    drop(peer->id);
  }
  const auto is_gone = [](const auto& entry) { return entry.first->gone; };
  const auto has_it = [](const auto& entry) {
    return !entry.first->gone && entry.first->written >= entry.second;
  };
  while (!std::ranges::all_of(turns, is_gone)) {
    *note.awaited = std::ranges::none_of(turns, has_it);
    if (!*note.awaited && !most_are_behind()) break;
    co_await progress_.wait(lock);
  }
}

std::uint64_t Mesh::enqueue(Peer& peer, Note note) {
  peer.backlog += note.cost();
  review_backlog(peer);
  if (note.kind == Note::Kind::to_one) ++peer.waiting_sends;
  peer.outbox.push_back(std::move(note));
  peer.changed.notify();
  return ++peer.queued;
}

void Mesh::review_backlog(Peer& peer) {
  const bool behind = !peer.gone && peer.backlog > backlog_that_paces;
  if (std::exchange(peer.behind, behind) == behind) return;
  const bool paced = most_are_behind();
  behind_ = behind ? behind_ + 1 : behind_ - 1;
  if (paced && !most_are_behind()) progress_.notify();
}

void Mesh::close() {
  on_change = nullptr;
  wanted_.clear();
  tasks_.cancel();
  service_->close();
  diallers_.clear();
  while (!peers_.empty()) drop(peers_.begin()->first, true);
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
  if (behind_ > 0) progress_.notify();
  peer->tasks.spawn(read_frames(peer));
  host_.deliveries.spawn(write_frames(*this, *host_.runtime, peer));
  if (on_change) on_change(Change::joined, *peer);
}

void Mesh::drop(const NodeId& id, bool deliver) {
  const auto entry = peers_.extract(id);
  if (!entry) return;
  Peer& peer = *entry.mapped();
  peer.gone = true;
  peer.changed.notify();
  peer.tasks.cancel();
  review_backlog(peer);
  progress_.notify();
  if (deliver && peer.written < peer.queued) {
    peer.write_timer.set_if_earlier(host_.runtime->now() + parting_write_time_limit);
  } else {
    peer.outbox.clear();
    peer.frames.stream().close();
  }
  if (on_change) on_change(Change::left, peer);
  dial(peer.id);
  // Not at once, or two devices of one ID would push each other out as fast as they can.
  if (diallers_.contains(peer.id)) diallers_.at(peer.id).delay = 1s;
}

/// A mesh that is closed has dropped all, so the result does not touch it then.
std::function<void()> Mesh::drop_if_present(Mesh& mesh, const std::shared_ptr<Peer>& peer) {
  return [&mesh, peer] {
    if (!peer->gone) mesh.drop(peer->id);
  };
}

Task<> Mesh::read_frames(std::shared_ptr<Peer> peer) {
  const OnExit end(drop_if_present(*this, peer));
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

Task<> Mesh::write_frames(Mesh& mesh, Runtime& runtime, std::shared_ptr<Peer> peer) {
  const OnExit end(drop_if_present(mesh, peer));
  const OnExit close([&peer] {
    peer->write_timer.cancel();
    peer->frames.stream().close();
  });
  for (wire::MemberFrame frame;;) {
    peer->write_timer.cancel();
    while (peer->outbox.empty() && !peer->gone) co_await peer->changed.wait();
    if (peer->outbox.empty()) co_return;
    const Note note = dequeue(*peer);
    if (!peer->gone) mesh.review_backlog(*peer);
    *(note.kind == Note::Kind::profile ? frame.mutable_profile() : frame.mutable_message()) =
        *note.body;
    peer->write_timer.set(runtime.now() +
                          (peer->gone ? parting_write_time_limit : write_time_limit));
    try {
      co_await peer->frames.write_frame(frame);
    } catch (const std::system_error& error) {
      // What it sent before it left may still be unread, so the reader ends it.
      if (is_aborted(error)) throw;
    }
    ++peer->written;
    peer->changed.notify();
    if (!peer->gone && note.awaited && std::exchange(*note.awaited, false)) mesh.progress_.notify();
  }
}

void Mesh::announce_profile(Peer& peer) {
  Note note = make_note(Note::Kind::profile, profile_);
  if (!peer.outbox.empty() && peer.outbox.back().kind == Note::Kind::profile) {
    peer.backlog += note.cost() - peer.outbox.back().cost();
    peer.outbox.back() = std::move(note);
    review_backlog(peer);
  } else {
    enqueue(peer, std::move(note));
  }
}

bool Mesh::allows(const NodeId& id) const {
  return id != host_.self.id && (allowed_.empty() || allowed_.contains(id));
}

}  // namespace warren::detail
