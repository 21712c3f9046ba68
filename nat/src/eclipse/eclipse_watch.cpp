#include "nat/src/eclipse/eclipse_watch.hpp"

#include <algorithm>

#include <warren/nat.pb.h>

#include "nat/src/eclipse/call_back_service.hpp"

namespace warren::detail {
namespace {

// Each pause lasts one to two times this, so that a home cannot tell when to behave.
constexpr Duration least_watch_pause = 20s;
constexpr Duration most_watch_pause = 20min;
constexpr int watch_pause_growth = 6;
// One helper is asked first, and then rounds of four.
constexpr int call_back_rounds = 4;
constexpr int helpers_in_a_round = 4;
// The leads that decide. With 40% of the routers lying, one check in a hundred is a false alarm.
constexpr int lead_to_pass = 1;
constexpr int lead_to_recover = 3;
constexpr int lead_to_fail = -6;
constexpr std::size_t helper_lookup_width = 2;

}  // namespace

EclipseWatch::EclipseWatch(OverlayNetwork& network, bool light)
    : network_(network), light_(light), hidden_homes_(network), tasks_(network.context()) {
  tasks_.spawn(watch());
}

void EclipseWatch::close() {
  tasks_.cancel();
  hidden_homes_.close();
}

Task<> EclipseWatch::watch() {
  co_await network_.membership.until_joined();
  Runtime& runtime = network_.runtime();
  const auto jittered = [&runtime](Duration time) {
    return time + Duration(runtime.random().below(time.count()));
  };
  const Duration least = light_ ? most_watch_pause : least_watch_pause;
  Duration pause = least;
  for (Time due{};;) {
    co_await sleep(runtime, jittered(least));
    const bool displaced = witness_ && !network_.homes.is_findable_at(*witness_);
    if (!displaced && runtime.now() < due) continue;
    const Overlay& overlay = network_.overlay;
    if (!overlay.defended || overlay.is_tiny() || network_.homes.contacts().empty()) continue;
    const bool calm = co_await check();
    pause = std::min((calm && !displaced ? pause : least) * watch_pause_growth, most_watch_pause);
    due = runtime.now() + jittered(pause);
  }
}

Task<bool> EclipseWatch::check() {
  const auto poll = std::make_shared<Poll>();
  const int enough = eclipsed_ ? lead_to_recover : lead_to_pass;
  const auto open = [&] { return poll->lead < enough && poll->lead > lead_to_fail; };
  for (int round = 0; round < call_back_rounds && open(); ++round) {
    TaskGroup helpers(network_.context(), &tasks_);
    for (int i = 0; i < (round == 0 ? 1 : helpers_in_a_round); ++i)
      helpers.spawn(ask_for_call_back(poll));
    co_await helpers.join();
  }
  const bool was_eclipsed = eclipsed_;
  if (!open()) conclude(poll->lead < 0);
  witness_ = eclipsed_ ? std::nullopt : poll->witness;
  co_return eclipsed_ == was_eclipsed && (eclipsed_ || poll->lead >= 0);
}

Task<> EclipseWatch::ask_for_call_back(std::shared_ptr<Poll> poll) {
  Overlay& overlay = network_.overlay;
  Homes& homes = network_.homes;
  // A crowd of ground IDs covers next to none of the ID space, however much of the table it fills.
  Lookup lookup(overlay, overlay.self().network.place(overlay.runtime().random().array<Key>()),
                helper_lookup_width);
  co_await lookup.run();
  const std::vector<Contact> routers = lookup.result();
  const auto helper = std::ranges::find_if(routers, [&](const Contact& router) {
    return router.id != overlay.self().id && !homes.is_home(router.id) &&
           !poll->asked.contains(router.id);
  });
  const auto route = helper != routers.end() ? overlay.route_to(*helper) : std::nullopt;
  if (!route) co_return;
  poll->asked.insert(helper->id);
  Call call(helper->key, *route, Method::call_back);
  call.attempts = 1;
  call.interval = CallBackService::time_limit + 1s;
  const Reply reply = co_await overlay.rpc().call(std::move(call));
  // One of release 0.1 refuses, and so does a busy one.
  wire::CalledBack answer;
  if (!reply.read(answer)) co_return;
  const std::vector<Contact> own = homes.contacts();
  const NodeId home(array_of<NodeId::Bytes>(answer.home())
                        .value_or(own.empty() ? NodeId::Bytes{} : own.front().id.bytes()));
  // Hidden homes go when the eclipse ends, so they are no proof of its end.
  const bool passed = answer.reached() && (!eclipsed_ || homes.is_findable_at(home));
  poll->lead += passed ? 1 : -1;
  if (passed) poll->witness = home;
}

void EclipseWatch::conclude(bool eclipsed) {
  if (std::exchange(eclipsed_, eclipsed) == eclipsed) return;
  const Monitor& monitor = network_.runtime().monitor;
  if (eclipsed) {
    monitor.say(LogLevel::warning,
                "eclipsed: other routers cannot reach this node through its homes");
    hidden_homes_.start();
  } else {
    monitor.say(LogLevel::info, "no longer eclipsed");
    hidden_homes_.stop();
  }
}

}  // namespace warren::detail
