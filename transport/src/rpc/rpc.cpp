#include "transport/src/rpc/rpc.hpp"

#include <algorithm>

#include <asio/error.hpp>

namespace warren::detail {
namespace {

// The low bits of a call's number count its attempts, so that each answer has its own round trip.
constexpr std::uint64_t attempt_bits = 0xff;
// Before a peer's round trip is known: above nearly all of the Internet's.
constexpr Duration default_retry_interval = 500ms;
// A token can go stale between a retry and the next request, but hardly twice.
constexpr int max_token_retries = 3;
// Enough that the sizes of most methods overlap.
constexpr std::size_t max_random_padding = 128;

bool can_be_sent(const PacketMux& mux, const Call& call) {
  // Over a detour, a dial-back would test the carrier's address.
  return call.route.is_detour() ? call.method != Method::dial_back
                                : mux.can_reach(call.route.remote);
}

}  // namespace

struct Rpc::Pending {
  Pending(Rpc& rpc, std::uint64_t number, Call request, Callback on_reply)
      : id(number),
        call(std::move(request)),
        callback(std::move(on_reply)),
        timer(rpc.runtime().timers(), [&rpc, this] { rpc.expire(*this); }) {}

  std::uint64_t id;
  Call call;
  Callback callback;
  Timer timer;
  std::error_code failure = asio::error::timed_out;
  std::uint64_t token = 0;
  int token_retries = 0;
  std::uint64_t cookie = 0;
  std::vector<Time> sent;
};

Error refusal_from(std::uint32_t code) {
  for (const Error error : {Error::peer_not_found, Error::peer_unreachable, Error::no_direct_path,
                            Error::service_not_found, Error::limit_reached}) {
    if (code == static_cast<std::uint32_t>(error)) return error;
  }
  return Error::refused;
}

Rpc::Rpc(PacketMux& mux, const Self& self)
    : mux_(mux),
      self_(self),
      token_key_(mux.runtime().random().array<Key>()),
      cookies_(derive("warren cookie", {token_key_})) {
  mux.handle(Kind::control, [this](const Route& from, ByteSpan packet) { receive(from, packet); });
  mux.handle(Kind::cookie, std::bind_front(&Rpc::on_cookie, this));
  mux.handle(Kind::control_piece, [this](const Route& from, ByteSpan piece) {
    if (const auto whole =
            fragmenter_.join(piece, static_cast<std::uint16_t>(token_for(0, from) >> 1)))
      receive(from, *whole);
  });
}

Rpc::~Rpc() = default;

DetourOffer Rpc::detour_offer() const {
  DetourOffer offer;
  if (!router_ || !carries_detours || !carries_detours()) return offer;
  for (const Address& own : mux_.addresses()) {
    // IPv4 may well be behind a one-to-one NAT, and IPv6 hardly ever is.
    if (own.is_v4()) offer.v4 = mux_.has_family(true);
    if (!own.is_v4() && own.scope() == Scope::global) offer.v6 = mux_.has_family(false);
  }
  return offer;
}

void Rpc::restrict_to(std::function<bool(const PublicKey&)> admits) { admits_ = std::move(admits); }

Rpc::Service Rpc::serve(Method method, Effect effect, Handler handler) {
  const auto index = static_cast<std::size_t>(method);
  if (services_.size() <= index) services_.resize(index + 1);
  return std::exchange(services_[index], {effect, std::move(handler)});
}

void Rpc::reply(const Caller& caller, std::string_view body) {
  if (body.size() > Envelope::max_body) {
    refuse(caller, Error::limit_reached);
  } else {
    respond(caller, Envelope::Type::reply, bytes_of(body));
  }
}

void Rpc::refuse(const Caller& caller, Error error) {
  if (error == Error::limit_reached) runtime().monitor.drop(Drop::limit_reached);
  respond(caller, Envelope::Type::refusal, encode(static_cast<std::uint8_t>(error)));
}

std::uint64_t Rpc::start(Call call, Callback callback) {
  if (closed_) return 0;
  const std::uint64_t id = runtime().random().next() & ~attempt_bits;
  auto pending = std::make_unique<Pending>(*this, id, std::move(call), std::move(callback));
  if (pending_.size() >= max_calls || pending->call.body.size() > Envelope::max_body) {
    pending->failure = Error::limit_reached;
    pending->call.attempts = 0;
  } else if (!can_be_sent(mux_, pending->call)) {
    pending->call.attempts = 0;
  }
  Pending& started = *(pending_[id] = std::move(pending));
  if (started.call.attempts > 0) {
    expire(started);
  } else {
    started.timer.set(runtime().now());
  }
  return id;
}

void Rpc::forget(std::uint64_t call) { pending_.erase(call); }

void Rpc::close() {
  closed_ = true;
  pending_.clear();
}

Task<Reply> Rpc::call(Call call) {
  std::optional<Reply> result;
  AsyncEvent done(runtime());
  const std::uint64_t id = start(std::move(call), [&](Reply reply) {
    result = std::move(reply);
    done.notify();
  });
  const OnExit cleanup([this, id] { forget(id); });
  while (!result) co_await done.wait();
  co_return std::move(*result);
}

void Rpc::notify(Call call) {
  call.attempts = 1;
  start(std::move(call), [](const Reply&) {});
}

void Rpc::send_once(Call call) {
  Pending once(*this, runtime().random().next() & ~attempt_bits, std::move(call), nullptr);
  attempt(once);
}

std::optional<Key> Rpc::pair_key(const PublicKey& key) {
  const Peer* known = peer(key);
  return known != nullptr ? std::optional(known->pair_key) : std::nullopt;
}

Duration Rpc::retry_interval(const PublicKey& key) {
  const Peer* known = peers_.find(key);
  if (known == nullptr || known->rtt == Duration{}) return default_retry_interval;
  return std::clamp<Duration>(known->rtt * 3 / 2 + 50ms, 150ms, 2s);
}

std::optional<Peer> Rpc::meet(const PublicKey& key) {
  const auto id = self_.network.admit(key);
  if (!id) return std::nullopt;
  const auto pair = self_.keys.pair_key(key, self_.network);
  if (!pair) return std::nullopt;
  return Peer{key, *id, true, *pair, runtime().random().next(), requests_sent_};
}

Peer* Rpc::peer(const PublicKey& key) {
  if (Peer* known = peers_.find(key)) return known;
  std::optional<Peer> met = meet(key);
  return met ? &peers_.insert(std::move(*met)) : nullptr;
}

std::uint64_t Rpc::token_for(std::uint64_t epoch, const Route& route) const {
  std::array<std::uint8_t, 27> input{};
  std::ranges::copy(route.remote.address.bytes, input.begin());
  store(input.data() + 16, route.remote.port);
  store(input.data() + 18, route.is_tcp());
  store(input.data() + 19, epoch);
  return short_mac(token_key_, input) | 1;
}

void Rpc::transmit(Peer& to, const Route& route, Envelope& envelope, std::size_t least,
                   std::size_t most) {
  envelope.router = router_ && !route.is_detour();
  if (envelope.type != Envelope::Type::request) envelope.detours = detour_offer();
  envelope.instance = self_.instance;
  envelope.grant = token_for(to.epoch, route);
  Random& random = runtime().random();
  least = std::max(envelope.datagram_size(), least);
  const bool whole = least <= safe_datagram_size;
  most = std::min(std::min(std::max(most, least), least + max_random_padding),
                  whole ? safe_datagram_size : max_datagram_size);
  std::array<std::uint8_t, max_datagram_size> buffer;
  const ByteSpan datagram = ByteSpan(buffer).first(least + random.below(most - least + 1));
  envelope.seal(datagram, self_.keys.public_key(), to.pair_key, random);
  if (whole) {
    mux_.send(route, datagram);
    return;
  }
  fragmenter_.split(datagram, safe_datagram_size, random, [&](ByteSpan piece) {
    write_channel_header(piece, Kind::control_piece, 0);
    mux_.send(route, piece);
  });
}

void Rpc::respond(const Caller& caller, Envelope::Type type, ByteView body) {
  Envelope envelope{.type = type, .method = caller.method, .call = caller.call};
  envelope.observed = caller.route.remote;
  envelope.body = body;
  if (envelope.datagram_size() >
      (caller.proven ? SIZE_MAX : std::min(caller.budget, safe_datagram_size))) {
    envelope.type = Envelope::Type::retry;
    envelope.body = {};
  }
  Peer* to = peer(caller.key);
  if (to != nullptr && envelope.datagram_size() <= caller.budget) {
    transmit(*to, caller.route, envelope, 0, caller.budget);
  }
}

void Rpc::attempt(Pending& pending) {
  const Call& call = pending.call;
  Peer* to = peer(call.key);
  if (to == nullptr) {
    pending.failure = Error::authentication_failed;
    pending.call.attempts = 0;
    pending.timer.set(runtime().now());
    return;
  }
  if (pending.token == 0 && to->token_route == token_for(call.route.socket, call.route)) {
    pending.token = to->token;
  }
  ++requests_sent_;
  Envelope envelope{.method = call.method, .call = pending.id | pending.sent.size()};
  envelope.token = pending.token;
  envelope.cookie = pending.cookie;
  envelope.sequence = ++to->next_sequence;
  envelope.body = bytes_of(call.body);
  pending.sent.push_back(runtime().now());
  Duration interval = call.interval != Duration{} ? call.interval : retry_interval(call.key);
  // TCP may have a handshake to make first, and repeats lost bytes by itself.
  if (call.route.socket == tcp_outbound) interval *= 2;
  pending.timer.set(runtime().now() + interval);
  transmit(*to, call.route, envelope, pending.token == 0 ? call.pad_to : 0, call.most);
}

void Rpc::expire(Pending& pending) {
  if (pending.call.attempts-- > 0) {
    attempt(pending);
    return;
  }
  // The next call must not fail on a round trip that is no longer true.
  Peer* silent = peers_.find(pending.call.key);
  if (silent != nullptr && pending.call.interval == Duration{}) silent->rtt = {};
  finish(pending.id, {.error = pending.failure});
}

void Rpc::finish(std::uint64_t call, Reply reply) {
  const auto node = pending_.extract(call);
  node.mapped()->timer.cancel();
  node.mapped()->callback(std::move(reply));
}

void Rpc::receive(const Route& from, ByteSpan packet) {
  ByteReader reader(packet.subspan(1));
  const auto key = reader.array<PublicKey>();
  if (reader.rest().size() < box_overhead || (admits_ && !admits_(key))) {
    runtime().monitor.drop(reader.rest().size() < box_overhead ? Drop::malformed
                                                               : Drop::not_allowed);
    return;
  }
  // A stranger takes a place in the cache only once its message has opened.
  Peer* sender = peers_.find(key);
  if (sender == nullptr) {
    const std::optional<NodeId> id = self_.network.admit(key);
    if (!id) {
      runtime().monitor.drop(Drop::unauthentic);
      return;
    }
    if (is_known(*id)) sender = peer(key);
  }
  const bool cached = sender != nullptr;
  const Time now = runtime().now();
  const RequestNonce nonce = RequestNonce::read(reader.rest());
  const bool validated =
      !cached && (from.is_tcp() || cookies_.is_valid(nonce.cookie, from.remote.address, now));
  if (!cached && !junk_.admits(from.remote.address, validated, now)) {
    runtime().monitor.drop(Drop::limit_reached);
    if (!validated) send_cookie(from, nonce.call, packet.size());
    return;
  }
  std::optional<Peer> stranger = cached ? std::nullopt : meet(key);
  if (stranger) sender = &*stranger;
  const auto plain = sender != nullptr
                         ? open_box(sender->pair_key, key, packet.last(reader.rest().size()))
                         : std::nullopt;
  const auto envelope = plain ? Envelope::decode(*plain) : std::nullopt;
  if (!envelope) {
    if (!cached) junk_.note_junk(from.remote.address, validated, now);
    runtime().monitor.drop(plain ? Drop::malformed : Drop::unauthentic);
    return;
  }
  if (stranger) sender = &peers_.insert(std::move(*stranger));
  if (envelope->type == Envelope::Type::request) {
    on_request(*sender, from, *envelope, packet.size());
  } else {
    on_response(*sender, *envelope);
  }
}

void Rpc::send_cookie(const Route& from, std::uint64_t call, std::size_t size) {
  // A node that answers only its friends would show itself to whoever knows a friend's key.
  if (admits_ || size < std::tuple_size_v<Cookies::Reply>) return;
  Cookies::Reply buffer;
  const ByteSpan reply =
      cookies_.reply(buffer, call, from.remote.address, runtime().now(), runtime().random());
  if (!reply.empty()) mux_.send(from, reply);
}

void Rpc::on_cookie(const Route& from, ByteView packet) {
  const RequestNonce given = Cookies::read_reply(packet);
  const auto found = pending_.find(given.call & ~attempt_bits);
  if (found == pending_.end() || found->second->call.route != from) return;
  Pending& pending = *found->second;
  // Only the first earns an attempt of its own, since nothing authenticates it.
  if (std::exchange(pending.cookie, given.cookie | 1) == 0) attempt(pending);
}

void Rpc::on_request(Peer& from, const Route& route, const Envelope& envelope, std::size_t size) {
  const bool proven = envelope.token == token_for(from.epoch, route);
  const Caller caller{from.key,        from.id,         envelope.instance,
                      route,           envelope.router, proven,
                      envelope.method, envelope.call,   proven ? SIZE_MAX : 3 * size};
  const auto index = static_cast<std::size_t>(envelope.method);
  if (index >= services_.size() || !services_[index].handler) {
    refuse(caller, Error::refused);
    return;
  }
  if (services_[index].effect == Effect::changes_state) {
    if (!proven) {
      respond(caller, Envelope::Type::retry, {});
      return;
    }
    if (!from.accept(envelope.instance, envelope.sequence, runtime().random())) {
      runtime().monitor.drop(Drop::replayed);
      return;
    }
    if (envelope.token != token_for(from.epoch, route)) {
      respond(caller, Envelope::Type::retry, {});
      return;
    }
    from.token = envelope.grant;
    from.token_route = token_for(route.socket, route);
  }
  services_[index].handler(caller, text_of(envelope.body));
}

void Rpc::on_response(Peer& from, const Envelope& envelope) {
  const auto found = pending_.find(envelope.call & ~attempt_bits);
  if (found == pending_.end()) return;
  Pending& pending = *found->second;
  const std::size_t number = envelope.call & attempt_bits;
  if (pending.call.key != from.key || number >= pending.sent.size()) return;

  const Route& route = pending.call.route;
  const Duration rtt = runtime().now() - pending.sent[number];
  // A call with its own interval waits for more than the network.
  if (pending.call.interval == Duration{}) {
    from.rtt = from.rtt == Duration{} ? rtt : (from.rtt * 3 + rtt) / 4;
  }
  if (route.socket < first_side_socket) {
    from.token = envelope.grant;
    from.token_route = token_for(route.socket, route);
  }
  if (envelope.type == Envelope::Type::retry) {
    if (envelope.grant != pending.token && pending.token_retries++ < max_token_retries) {
      pending.token = envelope.grant;
      attempt(pending);
    }
    return;
  }
  Reply reply{{},
              field_of(envelope.body),
              envelope.observed,
              rtt,
              envelope.instance,
              envelope.router,
              envelope.detours};
  if (envelope.type == Envelope::Type::refusal) {
    reply.error = refusal_from(ByteReader(envelope.body).integer<std::uint8_t>());
  }
  finish(pending.id, std::move(reply));
}

}  // namespace warren::detail
