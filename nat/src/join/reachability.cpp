#include "nat/src/join/reachability.hpp"

#include <algorithm>

#include <warren/nat.pb.h>

namespace warren::detail {
namespace {

void give_dial_back(Rpc& rpc, const Caller& caller, const wire::DialBack& request) {
  const Address& party = caller.route.remote.address;
  const bool elsewhere = !request.address().empty();
  const Endpoint target = elsewhere ? Endpoint::decode(request.address())
                                    : Endpoint{party, static_cast<std::uint16_t>(request.port())};
  if (elsewhere && (!shareable(target, party) || !rpc.mux().can_reach(target))) {
    rpc.refuse(caller, Error::refused);
    return;
  }
  const auto port = request.same_port() ? nullptr : rpc.mux().open_side_port();
  if (request.port() == 0 || request.port() > UINT16_MAX || (!port && !request.same_port())) {
    rpc.refuse(caller, Error::limit_reached);
    return;
  }
  // The caller's own proven address gets less than three times what it sent. Another host gets one
  // unpadded probe, which is smaller than the request.
  const Route route{target, port ? port->id : main_socket,
                    elsewhere ? Address{} : caller.route.local};
  for (int copy = 0; copy < (elsewhere ? 1 : 2); ++copy) {
    Call probe(caller.key, route, Method::dial_back_probe, field_of(encode(request.nonce())));
    probe.most = elsewhere ? 0 : 180;
    rpc.send_once(std::move(probe));
  }
  wire::DialledBack answer;
  answer.set_to_address(elsewhere);
  rpc.reply(caller, answer.SerializeAsString());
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

Task<Reachability::Verdict> Reachability::check(std::vector<Contact> helpers, Candidates candidates,
                                                bool was_open) {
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
    std::vector<Endpoint> told = {candidates.configured,
                                  {pong.observed.address, candidates.mapped_port}};
    Endpoint forwarded = co_await first_open(helper, pong.observed, std::move(told));
    std::optional<bool> came = true;
    if (!forwarded) came = co_await dial_back(helper, pong.observed.port, false);
    if (!came) continue;
    if (!*came) {
      std::vector<Endpoint> guesses;
      guesses.reserve(candidates.guessed_ports.size());
      for (const std::uint16_t port : candidates.guessed_ports)
        guesses.push_back({pong.observed.address, port});
      forwarded = co_await first_open(helper, pong.observed, std::move(guesses));
    }
    if (forwarded) co_return Verdict{pong.observed, forwarded, Filtering::none};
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
    if (candidates.mapped_port != pong.observed.port && !strangers.empty()) {
      verdict.filtering = co_await test_new_port(helper, strangers);
    }
    if (verdict.filtering == Filtering::none) verdict.open = pong.observed;
    break;
  }
  co_return verdict;
}

/// No packet of this node has opened these, so one probe that arrives is proof.
Task<Endpoint> Reachability::first_open(Contact helper, Endpoint observed,
                                        std::vector<Endpoint> endpoints) {
  for (const Endpoint& endpoint : endpoints) {
    if (!endpoint || endpoint == observed) continue;
    std::optional<Address> host;
    if (endpoint.address != observed.address) host = endpoint.address;
    const std::optional<bool> came = co_await dial_back(helper, endpoint.port, false, host);
    if (came.value_or(false)) co_return endpoint;
  }
  co_return Endpoint{};
}

Task<std::optional<bool>> Reachability::dial_back(Contact helper, std::uint16_t port,
                                                  bool same_port, std::optional<Address> host) {
  const auto route = overlay_.route_to(helper);
  if (!route) co_return std::nullopt;
  const std::uint64_t nonce = overlay_.runtime().random().next();
  const bool& came = expected_[nonce];
  const OnExit cleanup([this, nonce] { expected_.erase(nonce); });
  wire::DialBack request;
  request.set_port(port);
  request.set_nonce(nonce);
  request.set_same_port(same_port);
  if (host) request.set_address(Endpoint{*host, port}.encode());
  Call call(helper.key, *route, Method::dial_back, request.SerializeAsString());
  const Reply reply = co_await overlay_.rpc().call(std::move(call));
  if (!reply && !came) co_return std::nullopt;
  wire::DialledBack answer;
  if (host && !(reply.read(answer) && answer.to_address())) co_return std::nullopt;
  // The probes left before the answer, so only reordering can have held them up.
  // One to another host has taken another way.
  const Time limit = overlay_.runtime().now() + (host ? 200ms + reply.rtt : 10ms + reply.rtt / 4);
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
