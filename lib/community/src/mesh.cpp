#include <warren/community.hpp>
#include <warren/community.pb.h>
#include <warren/community/mesh.hpp>

namespace warren::detail {
namespace {

constexpr std::size_t max_fellow_frame = Community::max_message_size + 64;
constexpr std::size_t max_greetings = max_members;
constexpr Duration greeting_time_limit = 10s;
constexpr Duration write_time_limit = 30s;

/// Aborts the stream unless it is destroyed in time.
struct Watchdog {
  Watchdog(Runtime& runtime, Stream& stream, Duration limit)
      : timer(runtime.timers(), [&stream] { stream.abort(); }) {
    timer.set(runtime.now() + limit);
  }

  Timer timer;
};

void enqueue(Mesh::Fellow& fellow, bool is_profile, std::string body) {
  fellow.outbox.emplace_back(is_profile, std::move(body));
  ++fellow.queued;
  fellow.changed.notify();
}

}  // namespace

Mesh::Fellow::Fellow(TaskGroup& parent, FrameStream stream)
    : id(stream.stream().peer()),
      frames(std::move(stream)),
      changed(parent.context().runtime),
      tasks(parent.context(), &parent) {}

Mesh::Mesh(NodeCore& core, const CommunityKeys& keys, std::set<NodeId> allowed)
    : core_(core),
      keys_(keys),
      allowed_(std::move(allowed)),
      service_(
          std::make_shared<Service>(std::static_pointer_cast<NodeCore>(core.tasks.owner.lock()),
                                    ServiceKind::streams, keys.service)),
      tried_(*core.runtime),
      tasks_(core.tasks),
      greetings_(core.tasks, &tasks_) {
  tasks_.spawn(accept_all());
}

void Mesh::want(std::set<NodeId> ids) {
  wanted_ = std::move(ids);
  std::erase_if(diallers_, [this](const auto& entry) { return !wanted_.contains(entry.first); });
  for (const NodeId& id : wanted_) dial(id);
}

Task<> Mesh::settle(Time deadline) {
  const auto tried = [](const auto& entry) { return entry.second.tried; };
  while (!std::ranges::all_of(diallers_, tried) && core_.runtime->now() < deadline)
    co_await tried_.wait(deadline);
}

void Mesh::set_profile(std::string profile) {
  profile_ = std::move(profile);
  for (const auto& [id, fellow] : fellows_) announce_profile(*fellow);
}

Task<> Mesh::send(std::vector<std::shared_ptr<Fellow>> to, std::string message) {
  for (const auto& fellow : to) {
    if (fellow->outbox.size() >= max_waiting_sends)
      throw std::system_error(Error::limit_reached, "too many messages wait for a member");
  }
  std::vector<std::uint64_t> turns;
  for (const auto& fellow : to) {
    enqueue(*fellow, false, message);
    turns.push_back(fellow->queued);
  }
  for (std::size_t i = 0; i < to.size(); ++i) {
    while (to[i]->written < turns[i] && !to[i]->gone) co_await to[i]->changed.wait();
  }
}

void Mesh::close() {
  on_change = nullptr;
  wanted_.clear();
  tasks_.cancel();
  service_->close();
  diallers_.clear();
  while (!fellows_.empty()) drop(fellows_.begin()->first);
}

void Mesh::dial(const NodeId& id) {
  if (!wanted_.contains(id) || !allows(id) || fellows_.contains(id)) return;
  const auto [entry, added] = diallers_.try_emplace(id, tasks_);
  if (added) entry->second.task.spawn(keep_dialling(id, entry->second));
}

/// Success ends it from outside, as does the fellow's own dial.
Task<> Mesh::keep_dialling(NodeId id, Dialler& dialler) {
  for (Duration pause = 500ms;; pause = std::min<Duration>(pause * 2, 30s)) {
    co_await sleep(*core_.runtime, std::exchange(dialler.delay, pause));
    dialler.under_way = true;
    try {
      auto state = co_await core_.switchboard.open_stream(id, keys_.service, std::nullopt);
      co_await greet(Stream(std::move(state)), true);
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
    if (allows(stream.peer()) && greetings_.size() < max_greetings) {
      greetings_.spawn(greet(std::move(stream), false));
    } else {
      stream.abort();
    }
  }
}

/// The dialler shows the secret first, so a stranger who dials learns nothing.
Task<> Mesh::greet(Stream stream, bool dialled) {
  const auto fellow =
      std::make_shared<Fellow>(tasks_, FrameStream(std::move(stream), max_fellow_frame));
  const NodeId& self = core_.self.id;
  wire::FellowHello own;
  own.set_proof(field_of(keys_.proof(self, fellow->id)));
  own.set_instance(core_.self.instance);
  own.set_profile(profile_);
  wire::FellowHello theirs;
  {
    const Watchdog watchdog(*core_.runtime, fellow->frames.stream(), greeting_time_limit);
    if (dialled) co_await fellow->frames.write_frame(own);
    co_await fellow->frames.read_frame(theirs);
    // Hashed again, so that the comparison's time tells nothing.
    const Key expected = derive("warren proof", {keys_.proof(fellow->id, self)});
    const bool proven = theirs.proof().size() == sizeof(Key) &&
                        derive("warren proof", {bytes_of(theirs.proof())}) == expected;
    // When both dial at once, the dial of the lower ID counts.
    const auto dialler = diallers_.find(fellow->id);
    const bool crossed =
        !dialled && self < fellow->id && dialler != diallers_.end() && dialler->second.under_way;
    const bool full = fellows_.size() + 1 >= max_members && !fellows_.contains(fellow->id);
    if (!proven || crossed || full || theirs.profile().size() > max_profile_size) co_return;
    if (!dialled) co_await fellow->frames.write_frame(own);
  }
  fellow->instance = theirs.instance();
  fellow->profile = theirs.profile();
  if (own.profile() != profile_) announce_profile(*fellow);
  admit(fellow);
}

void Mesh::admit(const std::shared_ptr<Fellow>& fellow) {
  // It would not have come again if it still had the old stream.
  drop(fellow->id);
  diallers_.erase(fellow->id);
  tried_.notify();
  fellows_[fellow->id] = fellow;
  fellow->tasks.spawn(read_notes(fellow));
  fellow->tasks.spawn(write_notes(fellow));
  if (on_change) on_change(Change::joined, *fellow);
}

void Mesh::drop(const NodeId& id) {
  const auto entry = fellows_.extract(id);
  if (!entry) return;
  Fellow& fellow = *entry.mapped();
  fellow.gone = true;
  fellow.changed.notify();
  fellow.tasks.cancel();
  fellow.frames.stream().close();
  if (on_change) on_change(Change::left, fellow);
  dial(fellow.id);
  // Not at once, or two devices of one ID would push each other out as fast as they can.
  if (diallers_.contains(fellow.id)) diallers_.at(fellow.id).delay = 1s;
}

/// A mesh that is closed has dropped all, so the result does not touch it then.
std::function<void()> Mesh::drop_if_present(const std::shared_ptr<Fellow>& fellow) {
  return [this, fellow] {
    if (!fellow->gone) drop(fellow->id);
  };
}

Task<> Mesh::read_notes(std::shared_ptr<Fellow> fellow) {
  const OnExit end(drop_if_present(fellow));
  for (wire::FellowNote note;;) {
    co_await fellow->frames.read_frame(note);
    if (note.profile().size() > max_profile_size ||
        note.message().size() > Community::max_message_size) {
      co_return;
    }
    if (note.has_message() && on_message) co_await on_message(fellow->id, note.message());
    if (!note.has_profile()) continue;
    fellow->profile = note.profile();
    if (on_change) on_change(Change::profile, *fellow);
  }
}

Task<> Mesh::write_notes(std::shared_ptr<Fellow> fellow) {
  const OnExit end(drop_if_present(fellow));
  for (wire::FellowNote note;;) {
    while (fellow->outbox.empty()) co_await fellow->changed.wait();
    auto& [is_profile, body] = fellow->outbox.front();
    *(is_profile ? note.mutable_profile() : note.mutable_message()) = std::move(body);
    fellow->outbox.pop_front();
    const Watchdog watchdog(*core_.runtime, fellow->frames.stream(), write_time_limit);
    try {
      co_await fellow->frames.write_frame(note);
    } catch (const std::system_error& error) {
      // What it sent before it left may still be unread, so the reader ends it.
      if (is_aborted(error)) throw;
    }
    ++fellow->written;
    fellow->changed.notify();
  }
}

void Mesh::announce_profile(Fellow& fellow) const {
  if (!fellow.outbox.empty() && fellow.outbox.back().first) {
    fellow.outbox.back().second = profile_;
  } else {
    enqueue(fellow, true, profile_);
  }
}

bool Mesh::allows(const NodeId& id) const {
  return id != core_.self.id && (allowed_.empty() || allowed_.contains(id));
}

}  // namespace warren::detail
