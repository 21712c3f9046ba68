#include "nat/src/join/public_address.hpp"

#include <algorithm>

#include "nat/src/join/resolve_host.hpp"

namespace warren::detail {
namespace {

constexpr Duration public_name_lifetime = 5min;
constexpr Duration public_name_retry = 2s;

}  // namespace

PublicAddress::PublicAddress(TaskContext& context, const PacketMux& mux,
                             std::optional<HostAndPort> where)
    : mux_(mux), where_(std::move(where)), resolved_(context.runtime), task_(context) {}

void PublicAddress::start(std::function<void()> on_change) {
  if (where_) task_.spawn(run(*where_, std::move(on_change)));
}

Task<> PublicAddress::settle() {
  if (where_ && !endpoint_) co_await resolved_.wait(mux_.runtime().now() + public_name_retry);
}

Task<> PublicAddress::run(HostAndPort where, std::function<void()> on_change) {
  for (;;) {
    std::vector<Address> hosts = co_await resolve_host(mux_, where.host);
    std::erase_if(hosts, [](const Address& host) { return host.scope() == Scope::invalid; });
    // Reachability is tested over IPv4 where there is any.
    std::ranges::stable_partition(hosts, &Address::is_v4);
    if (!hosts.empty() && std::ranges::count(hosts, endpoint_.address) == 0) {
      endpoint_ = {hosts.front(), where.port};
      on_change();
    }
    resolved_.notify();
    co_await sleep(mux_.runtime(), hosts.empty() ? public_name_retry : public_name_lifetime);
  }
}

}  // namespace warren::detail
