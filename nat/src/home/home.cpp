#include "nat/src/home/home.hpp"

#include <warren/dht.pb.h>
#include <warren/nat.pb.h>

#include "dht/src/routing/locator.hpp"
#include "nat/src/home/keepalive.hpp"

namespace warren::detail {
namespace {

// Within the time for which the TCP carrier keeps a quiet connection.
constexpr std::chrono::seconds tcp_keepalive_interval = 50s;
constexpr int keepalive_attempts = 3;
// So that a home which says at once that it closes cannot keep this node busy.
constexpr Duration shortest_registration = 1s;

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
  overlay_.rpc().mux().close_channel(own_channel_);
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
      while (!poked_ && !home_closed_ && runtime.now() < due) co_await wake_.wait(due);
      if (home_closed_) {
        co_await give_up();
        co_return;
      }
      poked_ = false;
      // After a sleep, the home has long forgotten this node.
      if (must_attach_ || runtime.now() > due + pause) break;
      unsure_ = true;
      alive = co_await keepalive();
      if (alive) set_state(State::attached);
      pause = route_.is_tcp() ? tcp_keepalive_interval : shared_.interval;
    }
  }
}

Task<bool> Home::attach() {
  Rpc& rpc = overlay_.rpc();
  must_attach_ = poked_ = home_closed_ = false;
  const std::optional<Route> route = overlay_.route_to(contact_);
  const std::optional<Key> pair_key = rpc.pair_key(contact_.key);
  if (!route || !pair_key) {
    set_state(State::lost);
    co_return false;
  }
  route_ = *route;
  rpc.mux().close_channel(own_channel_);
  own_channel_ = rpc.mux().open_channel(*this);
  home_channel_ = 0;
  wire::Attach request;
  request.set_locator(
      Locator::sign(rpc.self().keys, rpc.self().network, contact_).SerializeAsString());
  request.set_channel(own_channel_);
  request.set_interval(static_cast<std::uint32_t>(shared_.interval.count()));
  Call call(contact_.key, route_, Method::attach, request.SerializeAsString());
  // It has missed three keepalives already.
  if (unsure_) call.attempts = 2;
  const Reply reply = co_await rpc.call(std::move(call));
  overlay_.note(contact_, route_, reply);
  wire::Attached answer;
  if (!reply.read(answer)) {
    // One that is no router has just restarted, perhaps, and must not be shunned for that.
    if (!must_attach_) set_state(reply.router ? State::refused : State::lost);
    co_return false;
  }
  rpc.mux().keep(route_);
  retry_interval_ = rpc.retry_interval(contact_.key);
  home_channel_ = answer.channel();
  keepalive_key_ = Keepalive::key(*pair_key, home_channel_, own_channel_);
  keepalives_sent_ = keepalives_answered_ = 0;
  if (neighbourhood_ == 0) neighbourhood_ = static_cast<std::uint16_t>(answer.neighbourhood());
  const bool expected = std::exchange(move_expected_, must_attach_);
  if (observed_ && observed_ != reply.observed && !route_.is_tcp() && !expected)
    shared_.saw_move.insert(contact_.id);
  observed_ = reply.observed;
  attached_at_ = rpc.runtime().now();
  set_state(State::attached);
  co_return true;
}

Task<bool> Home::keepalive() {
  Rpc& rpc = overlay_.rpc();
  const std::uint32_t first = keepalives_sent_ + 1;
  const auto interval = route_.is_tcp() ? tcp_keepalive_interval : shared_.interval;
  for (int attempt = 0;
       attempt < keepalive_attempts && keepalives_answered_ < first && !must_attach_; ++attempt) {
    const Keepalive keepalive{++keepalives_sent_, static_cast<std::uint16_t>(interval.count())};
    keepalive.send(rpc.mux(), route_, home_channel_, keepalive_key_, false);
    const Time limit = rpc.runtime().now() + retry_interval_;
    while (keepalives_answered_ < first && !must_attach_ && rpc.runtime().now() < limit) {
      co_await wake_.wait(limit);
    }
  }
  co_return keepalives_answered_ >= first;
}

Task<> Home::give_up() {
  Runtime& runtime = overlay_.runtime();
  if (const Duration age = runtime.now() - attached_at_; age < shortest_registration)
    co_await sleep(runtime, shortest_registration - age);
  overlay_.table().missed(contact_.id, route_.remote);
  set_state(State::lost);
}

void Home::on_packet(Channel /*channel*/, const Route& /*from*/, ByteSpan packet) {
  const auto keepalive =
      home_channel_ != 0 ? Keepalive::open(keepalive_key_, true, packet) : std::nullopt;
  if (keepalive && keepalive->counter >= Keepalive::closing) {
    home_closed_ = true;
    wake_.notify();
    return;
  }
  if (!keepalive || keepalive->counter <= keepalives_answered_ ||
      keepalive->counter > keepalives_sent_)
    return;
  keepalives_answered_ = keepalive->counter;
  if (keepalive->value == Keepalive::moved) {
    must_attach_ = true;
  } else if (std::exchange(neighbourhood_, keepalive->value) != keepalive->value && close) {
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
