#include "nat/src/discovery/local_discovery.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

// 239.255.48.70, in the range that RFC 2365 keeps within a site.
const Endpoint lan_group{Address::v4(0xefff3046), 4871};

/// Names the sought node only to those who know its ID already.
Key seek_tag(const NodeId& id, std::uint64_t nonce) {
  return derive("warren seek", {id.bytes(), encode(nonce)});
}

}  // namespace

bool LocalDiscovery::Query::seek(const NodeId& id) {
  const std::vector<Address> addresses = discovery_.lan_addresses();
  for (const Address& local : addresses) {
    Bytes packet = query_.packet(Kind::seek, seek_tag(id, query_.nonce()));
    discovery_.rpc_.mux().send_to_group(lan_group, local, packet);
  }
  return !addresses.empty();
}

LocalDiscovery::LocalDiscovery(Rpc& rpc, KeyProbe& probe, bool enabled)
    : rpc_(rpc), probe_(probe), enabled_(enabled) {
  rpc.mux().handle(Kind::seek, [this](const Route& from, ByteSpan packet) {
    const auto sought = [&](const NodeId& id) {
      return KeyProbe::payload_of(packet) == seek_tag(id, KeyProbe::nonce_of(packet));
    };
    if (enabled_ && from.remote.address.scope() == Scope::local &&
        !rpc_.mux().in_tunnel(from.remote.address) && !probe_.is_own(packet) &&
        (sought(rpc_.self().id) || std::ranges::any_of(aliases, sought))) {
      probe_.answer(from, packet);
    }
  });
  listen_on_lan();
}

void LocalDiscovery::listen_on_lan() {
  group_.reset();
  if (!lan_addresses().empty()) group_ = rpc_.mux().join_group(lan_group);
}

std::vector<Address> LocalDiscovery::lan_addresses() const {
  std::vector<Address> addresses = rpc_.mux().addresses();
  std::erase_if(addresses, [this](const Address& address) {
    return !enabled_ || !address.is_v4() || address.scope() != Scope::local;
  });
  return addresses;
}

}  // namespace warren::detail
