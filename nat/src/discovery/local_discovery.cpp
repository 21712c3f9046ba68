#include "nat/src/discovery/local_discovery.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

// 239.255.48.70, in the range that RFC 2365 keeps within a site.
const Endpoint lan_group{Address::v4(0xefff3046), 4871};
constexpr std::size_t greeting_prefix_size = 10;
// Key probes are as large as other control messages, and larger than a third of their answer.
constexpr std::size_t least_greeting_size = 112;
constexpr std::size_t max_greeting_padding = 48;

/// Names the sought node only to those who know its ID already.
Key seek_tag(const NodeId& id, std::uint64_t nonce) {
  return derive("warren seek", {id.bytes(), encode(nonce)});
}

std::uint64_t greeting_nonce(ByteView packet) { return load<std::uint64_t>(packet.data() + 2); }

template <class Array>
Array greeting_payload(ByteView packet) {
  return ByteReader(packet.subspan(greeting_prefix_size)).array<Array>();
}

}  // namespace

LocalDiscovery::Query::Query(LocalDiscovery& discovery, Callback callback)
    : discovery_(discovery), nonce_(discovery.rpc_.runtime().random().next()) {
  discovery.queries_[nonce_] = std::move(callback);
}

void LocalDiscovery::Query::greet(const Route& route) {
  Bytes packet = discovery_.compose(Kind::hello, nonce_, {}, least_greeting_size);
  discovery_.rpc_.mux().send(route, packet);
}

bool LocalDiscovery::Query::seek(const NodeId& id) {
  const std::vector<Address> addresses = discovery_.lan_addresses();
  for (const Address& local : addresses) {
    Bytes packet =
        discovery_.compose(Kind::seek, nonce_, seek_tag(id, nonce_), least_greeting_size);
    discovery_.rpc_.mux().send_to_group(lan_group, local, packet);
  }
  return !addresses.empty();
}

LocalDiscovery::LocalDiscovery(Rpc& rpc, bool lan_discovery)
    : rpc_(rpc), lan_discovery_(lan_discovery) {
  rpc.mux().handle(Kind::hello, [this](const Route& from, ByteSpan packet) {
    answer(from, greeting_nonce(packet), packet.size());
  });
  rpc.mux().handle(Kind::seek, [this](const Route& from, ByteSpan packet) {
    const std::uint64_t nonce = greeting_nonce(packet);
    const auto sought = [&](const NodeId& id) {
      return greeting_payload<Key>(packet) == seek_tag(id, nonce);
    };
    if (lan_discovery_ && from.remote.address.scope() == Scope::local &&
        !queries_.contains(nonce) &&
        (sought(rpc_.self().id) || std::ranges::any_of(aliases, sought))) {
      answer(from, nonce, packet.size());
    }
  });
  rpc.mux().handle(Kind::hello_reply, [this](const Route& from, ByteSpan packet) {
    const auto found = queries_.find(greeting_nonce(packet));
    if (found != queries_.end()) found->second(greeting_payload<PublicKey>(packet), from);
  });
  listen_on_lan();
}

Task<std::optional<PublicKey>> LocalDiscovery::greet(Route route) {
  std::optional<PublicKey> key;
  AsyncEvent answered(rpc_.runtime());
  Query query(*this, [&](const PublicKey& answer, const Route&) {
    key = answer;
    answered.notify();
  });
  for (int attempt = 0; attempt < 5 && !key; ++attempt) {
    query.greet(route);
    co_await answered.wait(rpc_.runtime().now() + 400ms);
  }
  co_return key;
}

void LocalDiscovery::listen_on_lan() {
  group_.reset();
  if (!lan_addresses().empty()) group_ = rpc_.mux().join_group(lan_group);
}

Bytes LocalDiscovery::compose(Kind kind, std::uint64_t nonce, ByteView payload, std::size_t least) {
  Random& random = rpc_.runtime().random();
  Bytes packet(least + random.below(max_greeting_padding));
  random.fill(packet);
  store(packet.data(), kind);
  store(packet.data() + 1, protocol_version);
  store(packet.data() + 2, nonce);
  std::ranges::copy(payload, packet.begin() + greeting_prefix_size);
  return packet;
}

void LocalDiscovery::answer(const Route& to, std::uint64_t nonce, std::size_t request_size) {
  if (request_size < least_greeting_size) return;
  Bytes packet =
      compose(Kind::hello_reply, nonce, rpc_.self().keys.public_key(), least_greeting_size);
  rpc_.mux().send(to, packet);
}

std::vector<Address> LocalDiscovery::lan_addresses() const {
  std::vector<Address> addresses = rpc_.mux().addresses();
  std::erase_if(addresses, [this](const Address& address) {
    return !lan_discovery_ || !address.is_v4() || address.scope() != Scope::local;
  });
  return addresses;
}

}  // namespace warren::detail
