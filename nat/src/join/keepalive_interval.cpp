#include "nat/src/join/keepalive_interval.hpp"

#include "nat/src/holepunch/observation.hpp"

namespace warren::detail {
namespace {

/// Whether a mapping still lets a packet in after `idle`. None if the trial itself failed.
Task<std::optional<bool>> mapping_lasts(Overlay& overlay, Reachability& reachability,
                                        Duration idle) {
  std::vector<Contact> helpers = overlay.closest(overlay.self().id, bucket_size);
  if (helpers.empty()) co_return std::nullopt;
  const Contact helper = helpers[overlay.runtime().random().below(helpers.size())];
  const auto route = overlay.route_to(helper);
  const std::shared_ptr<SidePort> port = overlay.rpc().mux().open_side_port();
  if (!route || route->is_tcp() || !port) co_return std::nullopt;
  Reply pong;
  // Linux grants its longer timeout only to a flow that has lasted two seconds.
  for (const Duration pause : {Duration(3s), idle}) {
    Call ping(helper.key, {route->remote, port->id}, Method::ping);
    pong = co_await overlay.rpc().call(std::move(ping));
    if (!pong) co_return std::nullopt;
    co_await sleep(overlay.runtime(), pause);
  }
  co_return co_await reachability.dial_back(helper, pong.observed.port, true);
}

}  // namespace

Task<> measure_keepalive_interval(Overlay& overlay, Reachability& reachability,
                                  std::function<void(std::chrono::seconds)> adopt) {
  // Room for a keepalive that is lost and repeated.
  constexpr auto margin = 3s;
  int failures = 0;
  for (auto interval = base_keepalive_interval;
       interval <= max_keepalive_interval && failures < 5;) {
    const std::optional<bool> lasts =
        co_await mapping_lasts(overlay, reachability, interval + margin);
    if (!lasts) {
      ++failures;
      co_await sleep(overlay.runtime(), base_keepalive_interval);
    } else if (*lasts) {
      adopt(interval);
      interval *= 2;
    } else {
      if (interval == base_keepalive_interval) adopt(base_keepalive_interval / 2);
      break;
    }
  }
}

}  // namespace warren::detail
