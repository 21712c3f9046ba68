// A link's authenticated probes: their format, and what each one teaches.
#include <algorithm>

#include "transport/src/path/link.hpp"

namespace warren::detail {
namespace {

constexpr std::size_t probe_prefix_size = channel_header_size + 8;
constexpr std::size_t probe_size = probe_prefix_size + 20 + tag_size;
// Small enough that a pong and a ping back stay within three times any probe.
constexpr std::size_t max_probe_padding = 24;

}  // namespace

void Link::punch(const Route& route, int ttl) {
  if (!bound()) return;
  // A peer that has proved the path ignores punches, so only this makes up for a lost ping.
  PathState* heard = ttl == 0 ? find(route) : nullptr;
  if (heard != nullptr && !heard->usable) return ping(*heard, runtime_.now());
  send_probe(route, remote_channel_, {.type = ProbeType::punch}, ttl);
}

void Link::ping(PathState& state, Time now) {
  Probe probe{ProbeType::ping, initiator_ && &state == active_, state.challenge,
              static_cast<std::uint64_t>(now.time_since_epoch().count())};
  const bool answered = state.unanswered_since == never;
  state.last_ping = now;
  state.unanswered_since = std::min(state.unanswered_since, now);
  if (&state == active_ && answered) {
    const std::size_t before = state.size.get();
    for (const std::size_t size : state.size.next_round(now, state.answered)) {
      probe.size = size;
      send_probe(state.route, state.out, probe);
    }
    if (state.size.get() < before && user_ != nullptr) user_->on_path_restored(false);
  }
  // The small one goes last, so that its pong finds those of the large ones already in.
  probe.size = 0;
  send_probe(state.route, state.out, probe);
}

void Link::send_probe(const Route& route, Channel out, const Probe& probe, int ttl) {
  const bool padded = probe.type == ProbeType::ping && probe.size != 0;
  std::array<std::uint8_t, max_datagram_size> buffer{};
  const ByteSpan packet = ByteSpan(buffer).first(
      padded ? probe.size : probe_size + runtime_.random().below(max_probe_padding));
  write_channel_header(packet, Kind::probe, out);
  store(packet.data() + channel_header_size, ++probes_sent_);
  const ByteSpan sealed = packet.subspan(probe_prefix_size);
  store(sealed.data(), probe.type);
  store(sealed.data() + 1, probe.chosen);
  store(sealed.data() + 2, probe.challenge);
  store(sealed.data() + 10, probe.stamp);
  store(sealed.data() + 18, static_cast<std::uint16_t>(probe.size));
  seal_counted(send_key_, probes_sent_, sealed);
  mux_.send(route, packet, ttl);
}

void Link::on_probe(const Route& from, ByteSpan packet) {
  if (packet.size() < probe_size) return;
  const auto counter = load<std::uint64_t>(packet.data() + channel_header_size);
  const auto plain = open_counted(receive_key_, counter, packet.subspan(probe_prefix_size));
  if (!plain || !probes_seen_.accept(counter)) {
    runtime_.monitor.drop(plain ? Drop::replayed : Drop::unauthentic);
    return;
  }
  ByteReader reader(*plain);
  const Probe probe{reader.integer<ProbeType>(), (reader.integer<std::uint8_t>() & 1) != 0,
                    reader.integer<std::uint64_t>(), reader.integer<std::uint64_t>(),
                    reader.integer<std::uint16_t>()};
  if (probe.type == ProbeType::pong) {
    on_pong(probe);
  } else if (probe.type == ProbeType::ping || probe.type == ProbeType::punch) {
    on_ping(from, probe);
  }
}

void Link::on_ping(const Route& from, const Probe& probe) {
  // The initiator may have nothing to send, and learns of the stall by this silence.
  if (!initiator_ && is_stalled(from)) return;
  const Time now = runtime_.now();
  PathState* state = find(from);
  if (state == nullptr) {
    if (!allow_direct_) return;
    state = insert(from);
  }
  state->route.local = from.local;
  state->last_wanted = now;
  if (probe.type == ProbeType::ping) {
    send_probe(state->route, state->out,
               {ProbeType::pong, false, probe.challenge, probe.stamp, probe.size});
  }
  if (probe.chosen && !initiator_) {
    last_heard_ = state->last_proof = now;
    for (const auto& other : paths_) other->chosen = other.get() == state;
  }
  // One ping for each that came, and the repeats wait for a pong: the source may be forged. Two
  // ends that are both still testing stop as soon as either pong arrives.
  const bool untested = !state->answered || state->health(now) != Health::good;
  if (untested && (probe.type == ProbeType::punch || state->unanswered_since == never ||
                   now - state->last_ping > 50ms)) {
    ping(*state, now);
  }
  choose(now);
  schedule(now);
}

void Link::on_pong(const Probe& probe) {
  const auto found = std::ranges::find(paths_, probe.challenge, &PathState::challenge);
  const Time now = runtime_.now();
  const auto clock = static_cast<std::uint64_t>(now.time_since_epoch().count());
  if (found == paths_.end() || probe.stamp > clock) return;
  PathState& state = **found;
  const Duration rtt = std::min<Duration>(Duration(clock - probe.stamp), 5s);
  state.least_rtt = state.answered ? std::min(state.least_rtt, rtt) : rtt;
  ++state.pongs;
  state.rtt = state.answered ? (state.rtt * 3 + rtt) / 4 : rtt;
  if (!state.answered) changed_.notify();
  // After a silence, the session has not had its chance yet.
  const bool in_use = &state == active_ && state.answered && state.health(now) == Health::good;
  if (in_use && state.relayed && untold_ == Change::none && user_ != nullptr &&
      user_->stall_time() < now)
    note_stall(state, now);
  mux_.keep(state.route);
  state.usable = state.answered = true;
  state.unanswered_since = never;
  state.size.on_pong(probe.size);
  last_heard_ = state.last_proof = now;
  choose(now);
  schedule(now);
}

}  // namespace warren::detail
