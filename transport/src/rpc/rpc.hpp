// Authenticated requests and replies over single datagrams.
#pragma once

#include <warren/error.hpp>

#include "transport/src/mux/fragmenter.hpp"
#include "transport/src/mux/packet_mux.hpp"
#include "transport/src/rpc/cookies.hpp"
#include "transport/src/rpc/envelope.hpp"
#include "transport/src/rpc/junk_filter.hpp"
#include "transport/src/runtime/task_group.hpp"

namespace warren::detail {

/// Who this node is.
struct Self {
  Self(const NetworkKey& network_key, const Identity::Seed& seed, Instance running)
      : network(network_key), keys(seed), id(network.id_of(keys.public_key())), instance(running) {}

  NetworkKey network;
  KeyPair keys;
  NodeId id;
  Instance instance;
};

/// An authenticated request, less its body: all that is needed to answer it, now or later.
struct Caller {
  PublicKey key;
  NodeId id;
  Instance instance = 0;
  Route route;
  bool router = false;
  /// It showed that it receives at `route`.
  bool proven = false;
  Method method = Method::ping;
  std::uint64_t call = 0;
  /// The most bytes that may go to the caller on account of this request.
  std::size_t budget = 0;
};

struct Reply {
  /// Parses the body; false if the call failed or the body is malformed.
  template <class Message>
  bool read(Message& message) const {
    return !error && message.ParseFromString(body);
  }
  explicit operator bool() const { return !error; }

  /// `timed_out`, or the `Error` with which the peer refused.
  std::error_code error;
  std::string body;
  /// This node's address as the peer saw it.
  Endpoint observed;
  Duration rtt{};
  Instance instance = 0;
  bool router = false;
  DetourOffer detours{};
};

struct Call {
  Call(const PublicKey& to, const Route& over, Method what, std::string message = {})
      : key(to), route(over), method(what), body(std::move(message)) {}

  PublicKey key;
  Route route;
  Method method;
  std::string body;
  int attempts = 3;
  /// Between attempts; zero derives it from the peer's round trip.
  Duration interval{};
  /// Without a token, a request is padded to this, to earn an answer three times as large.
  std::size_t pad_to = 0;
  /// Random padding stops at this, for a request that someone else has caused.
  std::size_t most = SIZE_MAX;
};

/// Control messages: one datagram each way, encrypted and authenticated between two identities.
class Rpc {
 public:
  using Handler = std::function<void(const Caller&, std::string_view body)>;
  using Callback = std::function<void(Reply)>;

  /// Whether a method changes state, and so needs a token and a sequence number never seen before.
  /// Its handler must still bear a repeat, since each attempt of a call is a new request.
  enum class Effect : std::uint8_t { none, changes_state };

  struct Service {
    Effect effect = Effect::none;
    Handler handler;
  };

  static constexpr std::size_t max_calls = 4096;

  Rpc(PacketMux& mux, const Self& self);
  Rpc(const Rpc&) = delete;
  Rpc& operator=(const Rpc&) = delete;
  ~Rpc();

  const Self& self() const { return self_; }
  PacketMux& mux() const { return mux_; }
  Runtime& runtime() const { return mux_.runtime(); }

  bool router() const { return router_; }
  void set_router(bool router) { router_ = router; }
  /// Whether this node has room to carry others' detours, when it is a router.
  std::function<bool()> carries_detours;
  DetourOffer detour_offer() const;
  /// The few that are heard whatever junk arrives.
  std::function<bool(const NodeId&)> is_known = [](const NodeId&) { return false; };

  /// From now on is silent to keys that `admits` turns down.
  void restrict_to(std::function<bool(const PublicKey&)> admits);
  /// Returns the one that it replaces.
  Service serve(Method method, Effect effect, Handler handler);
  /// The same, for a handler that takes a parsed message. Malformed ones are refused.
  template <class Message, class Handle>
  void serve(Method method, Effect effect, Handle handle) {
    serve(method, effect, [this, handle](const Caller& caller, std::string_view body) {
      Message message;
      if (message.ParseFromArray(body.data(), static_cast<int>(body.size()))) {
        handle(caller, message);
      } else {
        refuse(caller, Error::protocol_violation);
      }
    });
  }
  void reply(const Caller& caller, std::string_view body = {});
  void refuse(const Caller& caller, Error error);

  /// Calls back once, never from inside this call, unless it is forgotten first.
  std::uint64_t start(Call call, Callback callback);
  void forget(std::uint64_t call);
  /// Forgets every call, and any started later.
  void close();
  Task<Reply> call(Call call);
  /// One attempt, and nobody waits for the answer.
  void notify(Call call);
  /// The same for a method that needs no token, which leaves nothing behind.
  void send_once(Call call);

  /// None if the key lacks work or is unsound.
  std::optional<Key> pair_key(const PublicKey& key);
  /// The pause between attempts that `start` would choose.
  Duration retry_interval(const PublicKey& key);

 private:
  struct Pending;

  std::optional<Peer> meet(const PublicKey& key);
  Peer* peer(const PublicKey& key);
  std::uint64_t token_for(std::uint64_t epoch, const Route& route) const;
  void transmit(Peer& to, const Route& route, Envelope& envelope, std::size_t least,
                std::size_t most);
  void respond(const Caller& caller, Envelope::Type type, ByteView body);
  void attempt(Pending& pending);
  void expire(Pending& pending);
  void finish(std::uint64_t call, Reply reply);
  void receive(const Route& from, ByteSpan packet);
  void send_cookie(const Route& from, std::uint64_t call, std::size_t size);
  void on_cookie(const Route& from, ByteView packet);
  void on_request(Peer& from, const Route& route, const Envelope& envelope, std::size_t size);
  void on_response(Peer& from, const Envelope& envelope);

  PacketMux& mux_;
  const Self& self_;
  Key token_key_;
  bool router_ = false;
  bool closed_ = false;
  PeerCache peers_;
  JunkFilter junk_;
  Cookies cookies_;
  Fragmenter fragmenter_;
  /// Above every peer's sequence number, so that a peer forgotten and met again repeats none.
  std::uint64_t requests_sent_ = 0;
  std::function<bool(const PublicKey&)> admits_;
  std::vector<Service> services_;
  absl::flat_hash_map<std::uint64_t, std::unique_ptr<Pending>> pending_;
};

/// A peer's reason for a refusal, limited to those that a peer may give.
Error refusal_from(std::uint32_t code);

}  // namespace warren::detail
