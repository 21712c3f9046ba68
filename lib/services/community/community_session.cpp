#include "lib/services/community/community_session.hpp"

#include <asio/error.hpp>

namespace warren::detail {
namespace {

constexpr Duration settle_time_limit = 3s;
constexpr Duration lan_answer_time = 100ms;
constexpr Duration longest_lan_pause = 30s;
constexpr std::ptrdiff_t max_neighbours_per_address = 8;

}  // namespace

Task<std::shared_ptr<CommunitySession>> CommunitySession::make(std::shared_ptr<ServiceHost> host,
                                                               std::string name, std::string secret,
                                                               CommunityOptions options) {
  if (options.min_coordinators < 1 || options.min_coordinators > options.max_coordinators ||
      options.max_coordinators > Roster::max_size) {
    throw std::system_error(make_error_code(asio::error::invalid_argument),
                            "a community has 1 to 8 coordinators, the minimum first");
  }
  host->overlay_network("a community");
  const Key hardened = co_await CommunityKeys::harden(*host->runtime, host->self.network,
                                                      std::move(name), std::move(secret));
  co_return std::make_shared<CommunitySession>(host, hardened, options);
}

CommunitySession::CommunitySession(std::shared_ptr<ServiceHost> node, const Key& hardened,
                                   const CommunityOptions& options)
    : host(std::move(node)),
      keys(host->self.network, hardened),
      mesh(*host, keys, {options.allowed.begin(), options.allowed.end()}),
      registrar(*host, keys, {options.min_coordinators, options.max_coordinators}),
      query_(host->overlay_network().discovery,
             std::bind_front(&CommunitySession::note_neighbour, this)),
      tasks_(host->tasks) {
  registrar.on_list_changed = [this] { update_wanted(); };
  host->closers[keys.secret] = [this] { close(); };
}

Task<> CommunitySession::start() {
  host->overlay_network().discovery.aliases.insert(keys.place);
  const bool on_lan = query_.seek(keys.place);
  const Time lan_heard = host->runtime->now() + lan_answer_time;
  std::exception_ptr unjoined;
  try {
    co_await host->network().joined();
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
    unjoined = std::current_exception();
  }
  co_await registrar.begin();
  if (on_lan) co_await sleep(*host->runtime, lan_heard - host->runtime->now());
  co_await mesh.settle(host->runtime->now() + settle_time_limit);
  if (unjoined && registrar.coordinators().empty() && mesh.peers().empty())
    std::rethrow_exception(unjoined);
  tasks_.spawn(registrar.keep_up([this] { return mesh.peers().size() + 1; }));
  tasks_.spawn(keep_seeking_on_lan());
}

void CommunitySession::close() {
  if (std::exchange(closed_, true)) return;
  tasks_.cancel();
  registrar.close();
  mesh.close();
  host->overlay_network().discovery.aliases.erase(keys.place);
  host->closers.erase(keys.secret);
  on_close();
}

Task<> CommunitySession::keep_seeking_on_lan() {
  for (Duration pause = 1s;; pause = std::min(pause * 2, longest_lan_pause)) {
    co_await sleep(*host->runtime, pause);
    const Time oldest = host->runtime->now() - 3 * longest_lan_pause;
    if (std::erase_if(neighbours_, [&](const auto& entry) { return entry.second.heard < oldest; }) >
        0)
      update_wanted();
    query_.seek(keys.place);
  }
}

void CommunitySession::note_neighbour(const PublicKey& key, const Route& route) {
  const auto id = host->self.network.admit(key);
  const Address& address = route.remote.address;
  if (!id || closed_ || address.scope() != Scope::local) return;
  const auto there = std::ranges::count(neighbours_, address,
                                        [](const auto& entry) { return entry.second.address; });
  const bool room = neighbours_.size() < max_members && there < max_neighbours_per_address;
  if (!room && !neighbours_.contains(*id)) return;
  if (neighbours_.insert_or_assign(*id, Neighbour{address, host->runtime->now()}).second)
    update_wanted();
}

void CommunitySession::update_wanted() {
  std::set<NodeId> wanted = registrar.listed();
  for (const auto& [id, neighbour] : neighbours_) wanted.insert(id);
  mesh.want(std::move(wanted));
}

}  // namespace warren::detail
