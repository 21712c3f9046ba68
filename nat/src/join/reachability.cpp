#include "nat/src/join/reachability.hpp"

#include <algorithm>

#include <warren/nat.pb.h>

namespace warren::detail {
namespace {

void give_dial_back(Rpc& rpc, const Caller& caller, const wire::DialBack& request) {
  const auto port = request.same_port() ? nullptr : rpc.mux().open_side_port();
  if (request.port() == 0 || request.port() > UINT16_MAX || (!port && !request.same_port())) {
    rpc.refuse(caller, Error::limit_reached);
    return;
  }
  // Only ever the caller's own proven address, and less than three times what it sent.
  const Route route{{caller.route.remote.address, static_cast<std::uint16_t>(request.port())},
                    port ? port->id : main_socket,
                    caller.route.local};
  for (int copy = 0; copy < 2; ++copy) {
    Call probe(caller.key, route, Method::dial_back_probe, field_of(encode(request.nonce())));
    probe.most = 180;
    rpc.send_once(std::move(probe));
  }
  rpc.reply(caller);
}

}  // namespace

Reachability::Reachability(Overlay& overlay, bool light)
    : overlay_(overlay), probed_(overlay.runtime()) {
  Rpc& rpc = overlay.rpc();
  rpc.serve(
      Method::dial_back_probe, Rpc::Effect::none, [this](const Caller&, std::string_view body) {
        const auto found = expected_.find(ByteReader(bytes_of(body)).integer<std::uint64_t>());
        if (found == expected_.end()) return;
        found->second = true;
        probed_.notify();
      });
  if (light) return;
  rpc.serve<wire::DialBack>(Method::dial_back, Rpc::Effect::changes_state,
                            [&rpc](const Caller& caller, const wire::DialBack& request) {
                              give_dial_back(rpc, caller, request);
                            });
}

Task<Reachability::Verdict> Reachability::check(std::vector<Contact> helpers,
                                                std::uint16_t mapped_port, bool was_open) {
  Verdict verdict;
  // One helper's silence may be loss or malice, so more are asked, and all before a router
  // steps down.
  int refusals_left = was_open ? 4 : 2;
  for (std::size_t i = 0; i < helpers.size() && refusals_left > 0; ++i) {
    const Contact& helper = helpers[i];
    const auto route = overlay_.route_to(helper);
    if (!route || route->is_tcp()) continue;
    Call ping(helper.key, *route, Method::ping);
    const Reply pong = co_await overlay_.rpc().call(std::move(ping));
    if (!pong) continue;
    const std::uint16_t port = mapped_port != 0 ? mapped_port : pong.observed.port;
    const std::optional<bool> came = co_await dial_back(helper, port, false);
    if (!came) continue;
    verdict.observed = pong.observed;
    verdict.filtering = *came ? Filtering::none : Filtering::by_address_and_port;
    if (!*came) {
      --refusals_left;
      continue;
    }
    // The helper's address is not a stranger's, so a filter by address alone has passed as well.
    std::vector<Contact> strangers;
    std::ranges::copy_if(helpers, std::back_inserter(strangers), [&](const Contact& other) {
      const auto to_other = overlay_.route_to(other);
      return to_other && to_other->remote.address != route->remote.address &&
             to_other->remote.address.is_v4() == route->remote.address.is_v4();
    });
    if (mapped_port == 0 && !strangers.empty()) {
      verdict.filtering = co_await test_new_port(helper, strangers);
    }
    if (verdict.filtering == Filtering::none) verdict.open = {pong.observed.address, port};
    break;
  }
  co_return verdict;
}

Task<std::optional<bool>> Reachability::dial_back(Contact helper, std::uint16_t port,
                                                  bool same_port) {
  const auto route = overlay_.route_to(helper);
  if (!route) co_return std::nullopt;
  const std::uint64_t nonce = overlay_.runtime().random().next();
  const bool& came = expected_[nonce];
  const OnExit cleanup([this, nonce] { expected_.erase(nonce); });
  wire::DialBack request;
  request.set_port(port);
  request.set_nonce(nonce);
  request.set_same_port(same_port);
  Call call(helper.key, *route, Method::dial_back, request.SerializeAsString());
  const Reply reply = co_await overlay_.rpc().call(std::move(call));
  if (!reply && !came) co_return std::nullopt;
  // The probes left before the answer, so only reordering can have held them up.
  const Time limit = overlay_.runtime().now() + 10ms + reply.rtt / 4;
  while (!came && overlay_.runtime().now() < limit) co_await probed_.wait(limit);
  co_return came;
}

/// The main socket may have sent to every router there is, so the filter is tried on a new one.
Task<Filtering> Reachability::test_new_port(Contact known, std::vector<Contact> strangers) {
  const std::shared_ptr<SidePort> port = overlay_.rpc().mux().open_side_port();
  const auto route = overlay_.route_to(known);
  if (!port || !route) co_return Filtering::none;
  Call ping(known.key, {route->remote, port->id}, Method::ping);
  const Reply pong = co_await overlay_.rpc().call(std::move(ping));
  if (!pong) co_return Filtering::none;
  bool tested = false;
  for (const Contact& stranger : strangers) {
    const auto from_stranger = co_await dial_back(stranger, pong.observed.port, false);
    if (from_stranger.value_or(false)) co_return Filtering::none;
    tested = tested || from_stranger;
  }
  if (!tested) co_return Filtering::none;
  const auto from_known = co_await dial_back(known, pong.observed.port, false);
  // If the new port is closed to both, then the main one was opened on purpose.
  co_return from_known.value_or(false) ? Filtering::by_address : Filtering::none;
}

}  // namespace warren::detail
