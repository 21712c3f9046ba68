#include "nat/src/join/membership.hpp"

#include <algorithm>
#include <bit>

#include "nat/src/join/cross_check.hpp"
#include "nat/src/join/keepalive_interval.hpp"

namespace warren::detail {
namespace {

// A change of network comes as several events: link, address, route.
constexpr Duration host_event_settle_time = 100ms;
// A firewall can change with no sign here.
constexpr Duration recheck_interval = 30min;
constexpr Duration longest_merge_pause = 5min;
constexpr Duration longest_expiry_pause = 10min;
// Nothing tells a host that DNS, its uplink or a router is back, so a node with no home polls.
constexpr int quick_polls = 60;
constexpr Duration quick_poll_interval = 1s;
constexpr Duration slow_poll_interval = 2s;
// While the overlay is small or this router is new, a missing bootstrap may be half of the network.
constexpr Duration missing_call_interval = 4s;
constexpr Duration router_youth = 10min;
// Routers that start together each find that the other is none yet. That is no failure.
constexpr int tries_while_starting = 2;

}  // namespace

Membership::Membership(Overlay& overlay, LocalDiscovery& discovery, Bootstrap& bootstrap,
                       Homes& homes, Settings settings)
    : overlay_(overlay),
      runtime_(overlay.runtime()),
      mux_(overlay.rpc().mux()),
      discovery_(discovery),
      bootstrap_(bootstrap),
      directory_(bootstrap.directory()),
      homes_(homes),
      settings_(std::move(settings)),
      reachability_(overlay, settings_.light),
      mapper_(overlay.context(), mux_.local().port),
      public_address_(overlay.context(), mux_, settings_.public_address),
      settle_(runtime_.timers(), [this] { on_host_event(); }),
      changed_(runtime_),
      tasks_(overlay.context()),
      network_tasks_(overlay.context()),
      polling_(overlay.context()) {
  bootstrap.on_heard = [this] {
    hurry_ = true;
    changed_.notify();
  };
  bootstrap.on_met = [this] {
    must_recheck_ = true;
    homes_.changed().notify();
  };
  settings_.port_mapping = settings_.port_mapping && !settings_.light && !mux_.loopback_only();
}

Task<> Membership::joined() {
  start();
  const std::size_t failures = failures_;
  if (failures > 0) suspect_network();
  while (!online_ && !closed_ && failures_ == failures) co_await changed_.wait();
  if (closed_) throw_aborted();
  if (online_) co_return;
  const std::string cause = bootstrap_.trouble();
  throw std::system_error(Error::bootstrap_failed,
                          cause.empty() ? "no router takes this node in" : cause);
}

Task<bool> Membership::entered() {
  start();
  while (!entered_ && !closed_ && failures_ == 0) co_await changed_.wait();
  if (closed_) throw_aborted();
  co_return entered_;
}

Task<> Membership::until_joined() {
  while (!was_ever_online_) co_await changed_.wait();
}

void Membership::start() {
  if (closed_ || std::exchange(started_, true)) return;
  if (!mux_.loopback_only()) {
    watch_ = runtime_.watch_network(
        [this] { settle_.set_if_earlier(runtime_.now() + host_event_settle_time); });
    gateway_ = runtime_.gateway();
    if (mux_.refresh_addresses()) discovery_.listen_on_lan();
  }
  if (!bootstrap_.has_addresses()) found();
  if (settings_.port_mapping) {
    mapper_.start();
    tasks_.spawn(follow_port_mapping());
  }
  tasks_.spawn(run());
  tasks_.spawn(guard_against_eclipse());
  public_address_.start([this] { on_public_address(); });
  if (directory_ != nullptr && !settings_.light) tasks_.spawn(keep_announced());
}

void Membership::close() {
  closed_ = true;
  tasks_.cancel();
  network_tasks_.cancel();
  polling_.cancel();
  watch_.reset();
  settle_.cancel();
  mapper_.close();
  public_address_.close();
  changed_.notify();
}

void Membership::suspect_network() {
  homes_.poke(false);
  hurry_ = true;
  changed_.notify();
}

void Membership::note_probed(const Route& from) {
  if (from.socket != main_socket) return;
  // Somebody has this node as a bootstrap, so it must not wait for its own, which may never return.
  const bool untested = !verdict_.observed && !overlay_.rpc().router();
  if (directory_ == nullptr && failures_ > 0 && !was_ever_online_ && untested) {
    standing_in_ = true;
    become_router(presumed_address());
  }
  if (!may_be_reachable_) return;
  const Endpoint& outside = directory_->client().table().outside().endpoint;
  if (from.remote.address.scope() < outside.address.scope()) return;
  may_be_reachable_ = false;
  founder_ = true;
  become_router(public_address() ? public_address() : outside);
}

Task<> Membership::run() {
  co_await public_address_.settle();
  int tries_left = tries_while_starting;
  for (Duration pause = 500ms;;) {
    hurry_ = false;
    if (polling_.size() == 0) polling_.spawn(poll_bootstrap());
    const bool inside = co_await enter();
    // With no router, Mainline itself carries the signals.
    const bool in_mainline = directory_ != nullptr && directory_->usable();
    if (in_mainline && !inside) co_await offer_to_route();
    if (in_mainline && overlay_.rpc().router())
      co_await directory_->announce(overlay_.advertised.port);
    const bool serves = overlay_.index().attached() > 0;
    online_ = inside || in_mainline || serves || !bootstrap_.has_addresses();
    if (online_) {
      entered_ = was_ever_online_ = true;
    } else if (bootstrap_.met_no_router() && tries_left > 0) {
      --tries_left;
    } else if (std::has_single_bit(++failures_)) {
      runtime_.monitor.say(LogLevel::warning, "cannot join, and will try again: ", trouble());
    }
    changed_.notify();
    on_online_change();
    if (inside) {
      runtime_.monitor.say(LogLevel::info, mux_.tcp_mode() ? "joined over TCP" : "joined",
                           overlay_.addresses().empty()
                               ? ", and reached through homes"
                               : ", and reachable at " + overlay_.addresses().front().to_string());
      pause = 500ms;
      polling_.cancel();
      co_await keep_homes();
      continue;
    }
    // A founder has nobody to call until somebody has called it.
    const std::size_t contacts = overlay_.table().size();
    const Time earliest = runtime_.now() + 200ms;
    const Time retry = runtime_.now() + pause;
    co_await sleep(runtime_, earliest - runtime_.now());
    while (runtime_.now() < retry && !hurry_ && overlay_.table().size() <= contacts) {
      co_await changed_.wait(std::min(retry, runtime_.now() + 1s));
    }
    // Mainline cannot be polled, but an attempt that gets no answer lasts seconds by itself.
    const bool awaits_mainline = directory_ != nullptr && !in_mainline;
    pause = std::min<Duration>(pause * 2, awaits_mainline ? quick_poll_interval : 20s);
  }
}

Task<> Membership::guard_against_eclipse() {
  co_await until_joined();
  const std::function<void()> on_corrected = [this] {
    homes_.note_new_neighbours();
    // Its table, too, was filled by those who hid them.
    if (overlay_.rpc().router()) network_tasks_.spawn(overlay_.refresh(false));
  };
  co_await cross_check(overlay_, bootstrap_, settings_.light, on_corrected);
}

Task<> Membership::poll_bootstrap() {
  for (int round = 0; round < quick_polls; ++round) {
    co_await sleep(runtime_, quick_poll_interval);
    bootstrap_.poll(true);
  }
  for (;;) {
    co_await sleep(runtime_, bootstrap_.has_addresses() ? slow_poll_interval : recheck_interval);
    bootstrap_.poll(false);
  }
}

/// Routers that came up while their bootstrap was down have formed an overlay without it.
Task<> Membership::call_missing_bootstrap() {
  const Time grown_up = runtime_.now() + router_youth;
  for (Duration pause = missing_call_interval;;) {
    co_await sleep(runtime_, pause);
    const bool missing = overlay_.rpc().router() && bootstrap_.call_missing();
    const bool eager =
        overlay_.table().size() < bucket_size || (missing && runtime_.now() < grown_up);
    pause = eager ? missing_call_interval : longest_merge_pause;
  }
}

/// A router that calls may come from another small overlay. Asking it for its neighbours makes
/// their tables grow in turn, so the two merge in seconds.
Task<> Membership::follow_growth() {
  for (std::size_t known = 0; known < bucket_size;) {
    while (overlay_.table().size() <= known) co_await overlay_.grew().wait();
    co_await sleep(runtime_, 1s);
    known = overlay_.table().size();
    Lookup own(overlay_, overlay_.self().id, bucket_size);
    co_await own.run();
  }
}

Task<bool> Membership::enter() {
  const bool was_tcp = mux_.tcp_mode();
  const std::optional<Bootstrap::EntryPoint> entry_point = co_await bootstrap_.enter();
  if (!entry_point) co_return false;
  // A lookup begins with the table, which takes only routers.
  entered_ = entered_ || entry_point->router;
  changed_.notify();
  network_tasks_.cancel();
  const bool over_tcp = mux_.tcp_mode();
  if (was_tcp != over_tcp) on_network_change();

  if (was_ever_online_ && homes_.contacts().empty()) homes_.attach_provisionally();

  std::vector<Contact> known = entry_point->neighbours;
  known.insert(known.begin(), entry_point->contact);
  // Before the lookup, so that the routers which it meets admit this one. A founder that was
  // called has had its proof.
  const bool called = founder_ && overlay_.index().attached() > 0 && !public_address();
  if (!settings_.light && !called) co_await check_reachability(known);
  co_await homes_.review_close(known, true);
  if (homes_.contacts().empty()) {
    bootstrap_.note_homeless(homes_.was_refused());
    co_return false;
  }

  if (overlay_.rpc().router()) {
    network_tasks_.spawn(overlay_.refresh(false));
    network_tasks_.spawn(call_missing_bootstrap());
    if (overlay_.table().size() < bucket_size) network_tasks_.spawn(follow_growth());
  } else if (!settings_.light) {
    network_tasks_.spawn(seek_second_opinions());
  }
  // A late answer over UDP may have changed the mode, after all was tested and attached over TCP.
  if (over_tcp || mux_.tcp_mode()) {
    network_tasks_.spawn(watch_for_udp());
  } else {
    homes_.set_interval(base_keepalive_interval);
    network_tasks_.spawn(measure_keepalive_interval(
        overlay_, reachability_, std::bind_front(&Homes::set_interval, &homes_)));
  }
  co_return true;
}

/// Returns when the node must enter again.
Task<> Membership::keep_homes() {
  Time recheck = runtime_.now() + recheck_interval;
  while (!homes_.contacts().empty() && !must_recheck_) {
    const Time now = runtime_.now();
    if (homes_.take_moved()) {
      network_changed();
    } else if (homes_.close_review_due() <= now) {
      co_await homes_.review_close({}, false);
    } else if (homes_.distant_review_due() <= now) {
      co_await homes_.review_distant();
    } else if (recheck <= now) {
      recheck = now + recheck_interval;
      const bool was_router = overlay_.rpc().router();
      if (!settings_.light && !founder_) co_await check_reachability(homes_.contacts());
      must_recheck_ = overlay_.rpc().router() && !was_router;
      if (was_router && !overlay_.rpc().router()) network_tasks_.spawn(seek_second_opinions());
    } else {
      // The table may grow meanwhile, which matters while there are too few routers to choose from.
      const Time poll = overlay_.is_tiny() ? now + 2s : never;
      const Time review = std::min(homes_.close_review_due(), homes_.distant_review_due());
      co_await homes_.changed().wait(std::min(review, std::min(recheck, poll)));
    }
  }
  must_recheck_ = false;
}

Task<> Membership::follow_port_mapping() {
  Duration pause = longest_expiry_pause;
  Time next_test = never;
  for (std::uint16_t tested = 0;;) {
    const std::uint16_t mapped = mapper_.lease() ? mapper_.lease()->port : 0;
    if (mapped == tested) {
      // A router removes an expired mapping when it gets round to it, so it is tested again.
      const bool lingers = mapped == 0 && overlay_.rpc().router() && pause < longest_expiry_pause;
      const bool changed = co_await mapper_.changed().wait(lingers ? next_test : never);
      if (changed) continue;
      pause *= 2;
    } else if (!was_ever_online_) {
      co_await changed_.wait();
      continue;
    } else {
      pause = 2s;
    }
    tested = mapped;
    next_test = runtime_.now() + pause;
    must_recheck_ = true;
    homes_.changed().notify();
  }
}

Task<> Membership::watch_for_udp() {
  for (Duration pause = 1s;; pause = std::min<Duration>(pause * 2, 20s)) {
    co_await sleep(runtime_, pause);
    const std::vector<Contact> homes = homes_.contacts();
    if (homes.empty()) continue;
    const Contact& home = homes[runtime_.random().below(homes.size())];
    Call ping(home.key, {overlay_.route_to(home).value_or(Route{}).remote, main_socket},
              Method::ping);
    ping.attempts = 1;
    const Reply pong = co_await overlay_.rpc().call(std::move(ping));
    if (!pong) continue;
    mux_.set_tcp_mode(false);
    network_changed();
    co_return;
  }
}

/// The first router of a public network has nobody to ask for a dial-back.
Task<> Membership::offer_to_route() {
  const MainlineTable::Outside outside = directory_->client().table().outside();
  if (settings_.light || !outside.endpoint || overlay_.rpc().router() || verdict_.observed)
    co_return;
  if (std::ranges::count(mux_.addresses(), outside.endpoint.address) > 0) {
    runtime_.monitor.say(LogLevel::info, "founding a network, since no announced router answers");
    founder_ = true;
    become_router(outside.endpoint);
  } else if (outside.stable || public_address()) {
    // A forwarded port, or the one-to-one NAT of a cloud host, looks like any other NAT from here.
    may_be_reachable_ = true;
    co_await directory_->announce(public_address().port);
  }
}

/// Routers that start at the same moment may each have missed the others' announcements.
Task<> Membership::keep_announced() {
  for (Duration pause = 1s;; pause = std::min(pause * 2, longest_merge_pause)) {
    while (!overlay_.rpc().router() || homes_.contacts().empty()) co_await homes_.changed().wait();
    co_await sleep(runtime_, pause);
    if (!overlay_.rpc().router()) continue;
    co_await directory_->announce(overlay_.advertised.port);
    const bool met = co_await bootstrap_.meet_announced();
    if (met) homes_.poke(false);
  }
}

void Membership::found() {
  runtime_.monitor.say(LogLevel::info, "founding a network, since there is no bootstrap");
  founder_ = true;
  become_router(presumed_address());
}

Endpoint Membership::presumed_address() const {
  if (public_address()) return public_address();
  const std::vector<Address>& own = mux_.addresses();
  return {own.empty() ? Address::v4(0x7f000001) : own.front(), mux_.local().port};
}

void Membership::become_router(const Endpoint& address) {
  std::vector<Endpoint> addresses;
  if (address && !settings_.light) {
    addresses.push_back(address);
    // Others check the second family for themselves.
    const auto other =
        std::ranges::find(mux_.addresses(), !address.address.is_v4(), &Address::is_v4);
    if (other != mux_.addresses().end()) addresses.push_back({*other, mux_.local().port});
  }
  overlay_.set_addresses(std::move(addresses));
  // Routers take a caller's address from its packets, unless it names another.
  const bool forwarded =
      address == public_address() || (verdict_.open && verdict_.open != verdict_.observed);
  overlay_.advertised = overlay_.rpc().router() && forwarded ? address : Endpoint{};
}

void Membership::on_public_address() {
  if (founder_ || standing_in_) become_router(presumed_address());
  must_recheck_ = entered_;
  homes_.changed().notify();
}

void Membership::on_host_event() {
  const bool new_addresses = mux_.refresh_addresses();
  const bool new_gateway = std::exchange(gateway_, runtime_.gateway()) != gateway_;
  if (!new_addresses && !new_gateway) {
    // The same address may belong to another network, which the homes will tell.
    suspect_network();
    return;
  }
  discovery_.listen_on_lan();
  if (settings_.port_mapping) mapper_.start();
  if (founder_ && directory_ == nullptr) found();
  if (standing_in_) become_router(presumed_address());
  if (directory_ != nullptr) {
    // What strangers could reach in the last network says nothing of this one.
    if (std::exchange(founder_, false)) become_router({});
    verdict_ = {};
    directory_->hurry();
  }
  network_changed();
}

void Membership::network_changed() {
  runtime_.monitor.say(LogLevel::info, "the network has changed");
  must_recheck_ = hurry_ = true;
  witnesses_.clear();
  homes_.set_interval(base_keepalive_interval);
  homes_.poke(true);
  changed_.notify();
  on_network_change();
}

}  // namespace warren::detail
