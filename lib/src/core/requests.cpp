#include "lib/src/core/requests.hpp"

#include <algorithm>

#include <asio/error.hpp>

#include <warren/requests.pb.h>

#include "lib/src/core/node_access.hpp"

namespace warren::detail {
namespace {

constexpr Duration answer_time_limit = 10s;
// Outlasts the client's repeats, which must find the answer and not run the request again.
constexpr Duration exchange_life = 20s;

Key signed_digest(std::string_view label, const Self& self, const PublicKey& client,
                  const PublicKey& server, std::string_view service, const wire::Signed& message) {
  return derive(label, {self.network.key(), client, server, bytes_of(service),
                        bytes_of(message.server_nonce()), bytes_of(message.client_nonce()),
                        bytes_of(message.payload())});
}

}  // namespace

struct Requests::Outgoing {
  std::string service;
  wire::Signed request;
  std::optional<PeerCandidate> server;
  std::string answer;
  std::error_code error = Error::peer_not_found;
};

/// Answers once, and refuses if it is dropped before.
class Requests::Reply {
 public:
  Reply(Requests& requests, const Nonce& nonce)
      : serializer_(requests.context_.network.runtime().serializer()),
        node_(requests.context_.network.context().owner),
        requests_(requests),
        nonce_(nonce) {}
  Reply(const Reply&) = delete;
  Reply& operator=(const Reply&) = delete;
  ~Reply() { settle(std::nullopt); }

  void settle(std::optional<std::string_view> data) {
    const NodeLock lock(serializer_);
    if (!node_.expired()) requests_.settle(nonce_, data);
  }

 private:
  std::shared_ptr<Serializer> serializer_;
  std::weak_ptr<void> node_;
  Requests& requests_;
  Nonce nonce_;
};

Requests::Requests(ConnectionContext& context, Services& services)
    : context_(context), self_(context.network.self()), services_(services) {
  context.signaling.serve(Subject::challenge, std::bind_front(&Requests::on_challenge, this));
  context.signaling.serve(Subject::request, std::bind_front(&Requests::on_request, this));
}

Task<std::string> Requests::send(NodeId peer, std::string service, std::string data) {
  const bool entered = co_await context_.network.entered();
  Runtime& runtime = context_.network.runtime();
  const auto outgoing = std::make_shared<Outgoing>();
  outgoing->service = std::move(service);
  outgoing->request.set_payload(std::move(data));
  outgoing->request.set_client_nonce(field_of(runtime.random().array<Nonce>()));

  const std::shared_ptr<Search> search = context_.network.resolve(peer);
  CandidateRace plan;
  plan.suitable = [](const PeerCandidate&) { return true; };
  plan.attempt = [this, outgoing](const PeerCandidate& to) { return challenge(to, outgoing); };
  co_await race_candidates(context_.network, search, plan);
  if (!outgoing->server) {
    if (!entered) throw std::system_error(Error::bootstrap_failed, context_.network.trouble());
    if (outgoing->error == Error::peer_not_found && search->cut_off())
      throw std::system_error(Error::peer_unreachable, Search::cut_off_cause);
    throw std::system_error(outgoing->error);
  }
  const PeerCandidate server = *outgoing->server;
  search->cache(server);
  outgoing->request.set_signature(
      field_of(self_.keys.sign(signed_digest("warren request", self_, self_.keys.public_key(),
                                             server.key, outgoing->service, outgoing->request))));

  // The way that just worked goes first; the others cover a home that dies while the peer thinks.
  outgoing->error = asio::error::timed_out;
  std::vector<PeerCandidate> ways = search->candidates();
  std::erase_if(ways, [&](const PeerCandidate& way) {
    return way.instance != server.instance || way.route == server.route;
  });
  ways.insert(ways.begin(), server);
  const Time limit = runtime.now() + answer_time_limit;
  for (std::size_t turn = 0; runtime.now() < limit; ++turn) {
    const Outcome outcome = co_await ask(ways[turn % ways.size()], outgoing);
    if (outcome == Outcome::success) co_return std::move(outgoing->answer);
    if (outcome == Outcome::declined) break;
    co_await sleep(runtime, 50ms);
  }
  throw std::system_error(outgoing->error);
}

Task<Outcome> Requests::challenge(PeerCandidate to, std::shared_ptr<Outgoing> outgoing) {
  SignalMessage signal(Subject::challenge, outgoing->service);
  const SignalReply answer = co_await context_.signaling.send(to, std::move(signal));
  if (!answer.authentic) co_return Outcome::failure;
  wire::Challenge message;
  if (!answer.read(message) || message.nonce().size() != sizeof(Nonce)) {
    outgoing->error = answer.error ? answer.error : make_error_code(Error::protocol_violation);
    co_return Outcome::declined;
  }
  if (!outgoing->server) {
    to.instance = message.instance();
    outgoing->server = to;
    outgoing->request.set_server_nonce(message.nonce());
  }
  co_return Outcome::success;
}

Task<Outcome> Requests::ask(PeerCandidate to, std::shared_ptr<Outgoing> outgoing) {
  SignalMessage signal(Subject::request, outgoing->request.SerializeAsString());
  const SignalReply answer = co_await context_.signaling.send(to, std::move(signal));
  if (!answer.authentic) co_return Outcome::failure;
  wire::Signed message;
  outgoing->error = answer.error ? answer.error : make_error_code(Error::authentication_failed);
  if (!answer.read(message)) co_return Outcome::declined;
  message.set_server_nonce(outgoing->request.server_nonce());
  message.set_client_nonce(outgoing->request.client_nonce());
  const Key digest = signed_digest("warren answer", self_, self_.keys.public_key(), to.key,
                                   outgoing->service, message);
  if (!verify(to.key, digest, bytes_of(message.signature()))) co_return Outcome::declined;
  outgoing->answer = message.payload();
  co_return Outcome::success;
}

void Requests::on_challenge(const IncomingSignal& arrival, std::string_view service) {
  if (const auto refusal = services_.refusal(arrival.id, ServiceKind::requests, service)) {
    context_.signaling.refuse(arrival, *refusal);
    return;
  }
  Runtime& runtime = context_.network.runtime();
  if (exchanges_.size() >= max_exchanges) {
    // Forgetting a settled one is safe as well: its nonce is then unknown, and a repeat is refused.
    const auto oldest = std::ranges::min_element(exchanges_, {}, [&](const auto& entry) {
      const Exchange& exchange = entry.second;
      return std::pair(exchange.arrival && !exchange.settled && exchange.expires > runtime.now(),
                       exchange.expires);
    });
    exchanges_.erase(oldest);
  }
  const auto nonce = runtime.random().array<Nonce>();
  exchanges_[nonce] = {arrival.key, std::string(service), runtime.now() + exchange_life};
  wire::Challenge message;
  message.set_nonce(field_of(nonce));
  message.set_instance(self_.instance);
  context_.signaling.answer(arrival, message.SerializeAsString());
}

void Requests::on_request(const IncomingSignal& arrival, std::string_view body) {
  wire::Signed message;
  const bool parsed = message.ParseFromArray(body.data(), static_cast<int>(body.size()));
  const auto found = exchanges_.find(array_of<Nonce>(message.server_nonce()).value_or(Nonce{}));
  if (!parsed || found == exchanges_.end() || found->second.client != arrival.key ||
      found->second.expires <= context_.network.runtime().now() ||
      message.payload().size() > Request::max_size ||
      !verify(arrival.key,
              signed_digest("warren request", self_, arrival.key, self_.keys.public_key(),
                            found->second.service, message),
              bytes_of(message.signature()))) {
    context_.signaling.refuse(arrival, Error::refused);
    return;
  }
  Exchange& exchange = found->second;
  if (exchange.arrival) {
    exchange.arrival = arrival;
    if (exchange.settled) send_answer(exchange);
    return;
  }
  Service* service = services_.find(ServiceKind::requests, exchange.service);
  const auto refusal = services_.refusal(arrival.id, ServiceKind::requests, exchange.service);
  if (refusal || !service->requests()->has_room()) {
    context_.signaling.refuse(arrival, refusal.value_or(Error::limit_reached));
    exchanges_.erase(found);
    return;
  }
  exchange.arrival = arrival;
  exchange.client_nonce = message.client_nonce();
  const auto reply = std::make_shared<Reply>(*this, found->first);
  service->requests()->push(NodeAccess::make_request(
      arrival.id, message.payload(), [reply](std::string_view data) { reply->settle(data); }));
}

void Requests::settle(const Nonce& nonce, std::optional<std::string_view> data) {
  const auto found = exchanges_.find(nonce);
  if (found == exchanges_.end() || std::exchange(found->second.settled, true)) return;
  Exchange& exchange = found->second;
  if (data) {
    wire::Signed message;
    message.set_server_nonce(field_of(nonce));
    message.set_client_nonce(exchange.client_nonce);
    message.set_payload(std::string(*data));
    message.set_signature(field_of(
        self_.keys.sign(signed_digest("warren answer", self_, exchange.client,
                                      self_.keys.public_key(), exchange.service, message))));
    message.clear_server_nonce();
    message.clear_client_nonce();
    exchange.answer = message.SerializeAsString();
  }
  send_answer(exchange);
}

void Requests::send_answer(const Exchange& exchange) {
  if (!exchange.arrival) return;
  if (exchange.answer.empty()) {
    context_.signaling.refuse(*exchange.arrival, Error::refused);
  } else {
    context_.signaling.answer(*exchange.arrival, exchange.answer);
  }
}

}  // namespace warren::detail
