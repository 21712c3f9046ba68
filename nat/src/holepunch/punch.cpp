#include "nat/src/holepunch/punch.hpp"

#include <algorithm>

#include <warren/nat.pb.h>

namespace warren::detail {
namespace {

constexpr std::size_t punch_socket_count = 6;
// A home has one or two NATs and a carrier's lies a few hops out. The second set fills the gaps.
constexpr std::array<std::array<int, punch_socket_count>, 2> punch_hop_limits = {
    {{2, 3, 4, 5, 7, 10}, {2, 3, 6, 8, 12, 16}}};
// A port search has one hop limit a round. No limit suits every NAT that filters, so it goes first.
constexpr std::array<int, 6> search_hop_limits = {0, 2, 0, 3, 5, 8};
// 1 - (1 - 256/64512)^1024 is 98%.
constexpr std::size_t spread_port_count = 256;
constexpr std::size_t search_probe_count = 1024;
// 640 packets a second, which no home router mistakes for a flood.
constexpr std::size_t search_batch = 16;
constexpr Duration search_batch_pause = 25ms;
constexpr std::uint16_t lowest_mapped_port = 1024;
// Other hosts' flows move a counting NAT on between the prediction and its use.
constexpr int steps_behind = 2;
constexpr int steps_ahead = 16;
constexpr std::size_t max_main_addresses = 6;

}  // namespace

std::shared_ptr<void> SearchPermit::take(Time now) {
  if (!available(now)) return nullptr;
  owed_until_ = std::max(owed_until_, now) + price;
  auto held = std::make_shared<char>();
  holder_ = held;
  return held;
}

PunchRound::PunchRound(PacketMux& mux, SearchPermit& permit, Link& link, Setting setting)
    : mux_(mux), permit_(permit), link_(link), setting_(std::move(setting)) {}

Task<> PunchRound::prepare(wire::Side& own) {
  if (setting_.open_address) own.add_addresses(setting_.open_address.encode());
  for (const Address& address : mux_.addresses()) {
    const bool useful =
        address.scope() == Scope::global || (address.scope() == Scope::local && same_lan());
    if (useful && std::cmp_less(own.addresses_size(), max_main_addresses)) {
      own.add_addresses(Endpoint{address, mux_.local().port}.encode());
    }
  }
  if (mux_.tcp_mode()) co_return;
  own_ = co_await observe(mux_, setting_.observers, punch_socket_count);
  may_search_ = permit_.available(mux_.runtime().now());
  own.set_mapping(static_cast<wire::Side::Mapping>(own_.mapping));
  own.set_stride(own_.stride);
  own.set_may_search(may_search_);
  for (const Endpoint& mapping : own_.outside) own.add_mappings(mapping.encode());
}

Task<> PunchRound::open(const wire::Side& theirs) {
  read(theirs);
  if (plan_ == Plan::mappings && opener_) probe_mappings(true);
  if (plan_ == Plan::spread_ports) co_await spread_ports();
  // A counting NAT must give its next ports to the punch sockets.
  if (own_.mapping != Mapping::sequential) probe_addresses();
}

Task<bool> PunchRound::finish(Duration delay) {
  constexpr Duration margin = 30ms;
  // The responder has opened by the time that the initiator reads its answer, but not the reverse.
  Duration wait = setting_.initiator ? margin : delay + margin;
  if (opener_) wait += delay + 2 * margin;
  bool going = co_await pause(wait);
  if (going && plan_ == Plan::search_ports) co_await search_ports();
  const Duration search_time = search_batch_pause * (search_probe_count / search_batch);
  if (going && plan_ == Plan::spread_ports) going = co_await pause(search_time);

  const bool hopeless = plan_ == Plan::addresses_only && their_addresses_.empty();
  for (int repeat = 0; going && !hopeless && repeat < 3; ++repeat) {
    if (plan_ == Plan::mappings) probe_mappings(false);
    probe_addresses();
    going = co_await pause(100ms + delay / 2);
  }
  // The other end may still be probing, and a path takes three crossings to prove.
  if (going) going = co_await pause(100ms + 2 * delay);
  co_return !going;
}

/// Private addresses go only to a peer behind the same NAT, or one that is itself at a private one.
bool PunchRound::same_lan() const {
  const Endpoint& peer = setting_.peer_address;
  return peer &&
         (peer.address.scope() != Scope::global || peer.address == setting_.own_address.address);
}

void PunchRound::read(const wire::Side& theirs) {
  const Endpoint& seen = setting_.peer_address;
  // A third node vouches for an address only in the family in which it saw the peer.
  const auto plausible = [&](const Endpoint& endpoint) {
    if (!endpoint || !seen) return false;
    if (mux_.in_tunnel(endpoint.address) && !mux_.in_tunnel(seen.address)) return false;
    if (endpoint.address.scope() == Scope::local && same_lan()) return true;
    return endpoint.address == seen.address ||
           (endpoint.address.scope() == Scope::global &&
            endpoint.address.is_v4() != seen.address.is_v4()) ||
           (endpoint.address.scope() == Scope::global && !seen.address.is_v4() &&
            endpoint.address.subnet() == seen.address.subnet());
  };
  for (const std::string& field : theirs.addresses()) {
    const Endpoint endpoint = Endpoint::decode(field);
    if (plausible(endpoint) && their_addresses_.size() < max_main_addresses) {
      their_addresses_.push_back(endpoint);
    }
  }
  for (const std::string& field : theirs.mappings()) {
    const Endpoint mapping = Endpoint::decode(field);
    const bool same_host = their_mappings_.empty() || mapping.address == their_mappings_[0].address;
    if (their_mappings_.size() < own_.ports.size())
      their_mappings_.push_back(plausible(mapping) && same_host ? mapping : Endpoint{});
  }
  if (their_mappings_.empty() || !their_mappings_[0]) return;

  const auto their_mapping = static_cast<Mapping>(theirs.mapping());
  const bool vouched = their_mappings_[0].address == seen.address;
  if (own_.mapping != Mapping::random && their_mapping != Mapping::random) {
    plan_ = Plan::mappings;
    opener_ = setting_.initiator == (setting_.number % 2 == 1);
    if (vouched && their_mapping == Mapping::sequential && own_.mapping == Mapping::stable) {
      // Trying the ports around a prediction is a small search.
      searching_ = permit_.take(mux_.runtime().now());
      if (searching_) their_stride_ = static_cast<std::uint16_t>(theirs.stride());
    }
  } else if ((own_.mapping == Mapping::stable || their_mapping == Mapping::stable) && vouched &&
             may_search_ && theirs.may_search()) {
    searching_ = permit_.take(mux_.runtime().now());
    if (searching_)
      plan_ = own_.mapping == Mapping::random ? Plan::spread_ports : Plan::search_ports;
  }
}

void PunchRound::probe_addresses() {
  for (const Endpoint& address : their_addresses_) link_.punch({address, main_socket});
}

void PunchRound::probe_mappings(bool short_hops) {
  const auto& limits = punch_hop_limits[setting_.number / 2 % punch_hop_limits.size()];
  const int first = their_stride_ != 0 ? -steps_behind : 0;
  const int last = their_stride_ != 0 ? steps_ahead : 0;
  for (std::size_t mapping = 0; mapping < their_mappings_.size(); ++mapping) {
    for (int step = first; their_mappings_[mapping] && step <= last; ++step) {
      Endpoint to = their_mappings_[mapping];
      to.port = static_cast<std::uint16_t>(to.port + step * their_stride_);
      link_.punch({to, own_.ports[mapping]->id}, short_hops ? limits[mapping] : 0);
    }
  }
}

/// Behind the NAT with random ports: opens many mappings toward the peer's one.
Task<> PunchRound::spread_ports() {
  const int hop_limit = search_hop_limits[setting_.number % search_hop_limits.size()];
  for (std::size_t i = 0; i < spread_port_count; ++i) {
    if (i == own_.ports.size()) {
      std::shared_ptr<SidePort> port = mux_.open_side_port();
      if (!port) break;
      own_.ports.push_back(std::move(port));
    }
    link_.punch({their_mappings_[0], own_.ports[i]->id}, hop_limit);
    if (i % 64 != 63) continue;
    const bool going = co_await pause(5ms);
    if (!going) break;
  }
}

/// Behind the other NAT: tries the peer's ports in an order that repeats none.
Task<> PunchRound::search_ports() {
  constexpr std::uint64_t range = 65536 - lowest_mapped_port;
  // A prime that does not divide the range.
  constexpr std::uint64_t step = 40009;
  const std::uint64_t start = mux_.runtime().random().below(range);
  for (std::size_t i = 0; i < search_probe_count; ++i) {
    const auto port = static_cast<std::uint16_t>(lowest_mapped_port + (start + i * step) % range);
    link_.punch({{their_mappings_[0].address, port}, own_.ports[0]->id});
    if (i % search_batch != search_batch - 1) continue;
    const bool going = co_await pause(search_batch_pause);
    if (!going) break;
  }
}

Task<bool> PunchRound::pause(Duration duration) {
  const Time until = mux_.runtime().now() + duration;
  while (!link_.has_direct(false) && mux_.runtime().now() < until) {
    co_await link_.changed().wait(until);
  }
  co_return !link_.has_direct(false);
}

}  // namespace warren::detail
