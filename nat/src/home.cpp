#include <warren/dht.pb.h>
#include <warren/dht/locator.hpp>
#include <warren/nat.pb.h>
#include <warren/nat/home.hpp>

#include "beat.hpp"

namespace warren::detail {
namespace {

// Within the time for which the TCP carrier keeps a quiet connection.
constexpr std::chrono::seconds tcp_beat_interval = 50s;
constexpr int beat_attempts = 3;

}  // namespace

Home::Home(Overlay& overlay, Shared& shared, const Contact& contact)
    : overlay_(overlay),
      shared_(shared),
      contact_(contact),
      wake_(overlay.runtime()),
      task_(overlay.context()) {
  task_.spawn(run());
}

Home::~Home() {
  overlay_.rpc().wire().close_channel(own_channel_);
  if (own_channel_ != 0 && state_ <= State::attached) {
    overlay_.rpc().notify({contact_.key, route_, Method::detach});
  }
}

void Home::poke(bool anew) {
  poked_ = true;
  must_attach_ = must_attach_ || anew;
  move_expected_ = move_expected_ || anew;
  wake_.notify();
}

Task<> Home::run() {
  Runtime& runtime = overlay_.runtime();
  for (;;) {
    const bool attached = co_await attach();
    if (!attached && must_attach_) continue;
    if (!attached) co_return;
    // Until a flow has lasted a while, some NATs give it only their short timeout.
    Duration pause = std::min<Duration>(shared_.interval, 20s);
    for (bool alive = true; alive && !must_attach_;) {
      const Time due = runtime.now() + pause;
      while (!poked_ && runtime.now() < due) co_await wake_.wait(due);
      poked_ = false;
      // After a sleep, the home has long forgotten this node.
      if (must_attach_ || runtime.now() > due + pause) break;
      unsure_ = true;
      alive = co_await beat();
      if (alive) set_state(State::attached);
      pause = route_.is_tcp() ? tcp_beat_interval : shared_.interval;
    }
  }
}

Task<bool> Home::attach() {
  Rpc& rpc = overlay_.rpc();
  must_attach_ = poked_ = false;
  const std::optional<Route> route = overlay_.route_to(contact_);
  const std::optional<Key> pair_key = rpc.pair_key(contact_.key);
  if (!route || !pair_key) {
    set_state(State::lost);
    co_return false;
  }
  route_ = *route;
  rpc.wire().close_channel(own_channel_);
  own_channel_ = rpc.wire().open_channel(*this);
  home_channel_ = 0;
  wire::Attach request;
  request.set_locator(
      Locator::sign(rpc.self().keys, rpc.self().network, contact_).SerializeAsString());
  request.set_channel(own_channel_);
  request.set_interval(static_cast<std::uint32_t>(shared_.interval.count()));
  Call call(contact_.key, route_, Method::attach, request.SerializeAsString());
  // It has missed three beats already.
  if (unsure_) call.attempts = 2;
  const Reply reply = co_await rpc.call(std::move(call));
  overlay_.note(contact_, route_, reply);
  wire::Attached answer;
  if (!reply.read(answer)) {
    if (!must_attach_) set_state(reply.observed ? State::refused : State::lost);
    co_return false;
  }
  patience_ = rpc.patience(contact_.key);
  home_channel_ = answer.channel();
  beat_key_ = Beat::key(*pair_key, home_channel_, own_channel_);
  beats_sent_ = beats_answered_ = 0;
  if (neighbourhood_ == 0) neighbourhood_ = static_cast<std::uint16_t>(answer.neighbourhood());
  const bool expected = std::exchange(move_expected_, must_attach_);
  if (observed_ && observed_ != reply.observed && !route_.is_tcp() && !expected)
    shared_.saw_move.insert(contact_.id);
  observed_ = reply.observed;
  set_state(State::attached);
  co_return true;
}

Task<bool> Home::beat() {
  Rpc& rpc = overlay_.rpc();
  const std::uint32_t first = beats_sent_ + 1;
  const auto interval = route_.is_tcp() ? tcp_beat_interval : shared_.interval;
  for (int attempt = 0; attempt < beat_attempts && beats_answered_ < first && !must_attach_;
       ++attempt) {
    const Beat beat{++beats_sent_, static_cast<std::uint16_t>(interval.count())};
    beat.send(rpc.wire(), route_, home_channel_, beat_key_, false);
    const Time limit = rpc.runtime().now() + patience_;
    while (beats_answered_ < first && !must_attach_ && rpc.runtime().now() < limit) {
      co_await wake_.wait(limit);
    }
  }
  co_return beats_answered_ >= first;
}

void Home::on_packet(Channel /*channel*/, const Route& /*from*/, ByteSpan packet) {
  const auto beat = home_channel_ != 0 ? Beat::open(beat_key_, true, packet) : std::nullopt;
  if (!beat || beat->counter <= beats_answered_ || beat->counter > beats_sent_) return;
  beats_answered_ = beat->counter;
  if (beat->value == Beat::moved) {
    must_attach_ = true;
  } else if (std::exchange(neighbourhood_, beat->value) != beat->value && close) {
    shared_.neighbourhood_changed = true;
    shared_.changed.notify();
  }
  wake_.notify();
}

void Home::set_state(State state) {
  if (state != state_) {
    overlay_.runtime().monitor.say(LogLevel::debug,
                                   state == State::attached ? "attached at " : "not attached at ",
                                   contact_.id);
  }
  state_ = state;
  unsure_ = false;
  shared_.changed.notify();
}

}  // namespace warren::detail
