#include "sim/population.hpp"

#include <cmath>

#include <asio/co_spawn.hpp>

#include "lib/sim/src/firewall.hpp"

namespace warren::bench {
namespace {

constexpr std::size_t entry_point_count = 5;
// Each host's share of a link of 10 to 150 ms.
constexpr Duration least_access_delay = 5ms;
constexpr Duration access_delay_range = 70ms;

Duration seconds(double count) {
  return std::chrono::duration_cast<Duration>(std::chrono::duration<double>(count));
}

}  // namespace

Population::Population(Scenario scenario)
    : scenario_(std::move(scenario)),
      random_(detail::derive("population", {detail::encode(scenario_.seed)})),
      gang_(scenario_.attack, network(), scenario_.seed) {
  if (scenario_.real_sockets) {
    io_ = std::make_unique<asio::io_context>(1);
    runtime_ = detail::make_system_runtime(io_->get_executor());
  } else {
    world_ = std::make_unique<sim::World>(scenario_.seed);
    runtime_ = detail::make_sim_runtime(detail::SimAccess::host(world_->add_host()));
  }
  tasks_.emplace(context_.emplace(*runtime_));
  if (!world_ || scenario_.attack != Attack::stall) return;
  detail::SimAccess::fabric(*world_).tap = [this](detail::SimHost& from,
                                                  detail::SimPacket& packet) {
    return !hostile_hosts_.contains(&from) || gang_.lets_pass(packet.bytes);
  };
}

Population::~Population() {
  tasks_.reset();
  for (Resident& resident : residents_) kill(resident);
  // The cancelled coroutines still have to unwind.
  if (world_) {
    detail::SimAccess::fabric(*world_).loop().poll();
  } else {
    io_->restart();
    io_->poll();
  }
}

void Population::run(Task<> experiment) {
  if (world_) {
    world_->run(std::move(experiment), 1000h);
    return;
  }
  asio::co_spawn(*io_, std::move(experiment), [this](const std::exception_ptr& error) {
    io_->stop();
    if (error) std::rethrow_exception(error);
  });
  io_->run();
}

Task<> Population::grow() {
  const std::size_t total = scenario_.nodes;
  std::vector<std::pair<bool, bool>> kinds;
  const auto unreachable =
      static_cast<std::size_t>(std::lround(scenario_.unreachable * static_cast<double>(total)));
  const auto hostile = static_cast<std::size_t>(
      std::lround(scenario_.hostile * static_cast<double>(total - unreachable)));
  for (std::size_t i = 0; i + entry_point_count < total; ++i)
    kinds.emplace_back(i >= unreachable, i >= unreachable && i < unreachable + hostile);
  random_.shuffle(kinds);
  if (scenario_.attack == Attack::first)
    std::ranges::stable_partition(kinds, &std::pair<bool, bool>::second);
  gang_.grind(total - unreachable);

  while (entry_points_.size() < std::min(entry_point_count, total)) {
    Resident& entry_point = add(true, false);
    while (!entry_point.joined) co_await sleep(10ms);
    entry_points_.push_back(entry_point.node->status().address);
  }
  for (const auto& [is_reachable, is_hostile] : kinds) {
    add(is_reachable, is_hostile);
    scenario_.progress("joining", residents_.size(), total);
    // The overlay grows by 5% a second, and later by 1% of its final size.
    co_await sleep(seconds(std::max(20.0 / static_cast<double>(residents_.size()),
                                    100.0 / static_cast<double>(total))) /
                   (world_ ? 1 : 20));
    // One thread serves all the real nodes, and must keep up with their timeouts.
    while (!world_ && joining_ > 2) co_await sleep(1ms);
  }
  for (const detail::Time limit = now() + 2min; joining_ > 0 && now() < limit;)
    co_await sleep(100ms);
  if (scenario_.churn_minutes <= 0) co_return;
  for (std::size_t i = 0; i < residents_.size(); ++i) {
    if (!residents_[i].hostile) tasks_->spawn(stay(i));
  }
}

Resident& Population::add(bool reachable, bool hostile, const std::optional<Identity>& identity) {
  NodeOptions options;
  options.network = network();
  options.identity = identity;
  options.homes = scenario_.homes;
  options.distant_homes = scenario_.distant_homes;
  options.routing_breadth = scenario_.breadth;
  options.lan_discovery = false;
  options.bootstrap = draw_bootstrap(hostile);

  Resident& resident = residents_.emplace_back();
  resident.reachable = reachable;
  resident.hostile = hostile;
  if (world_) {
    sim::HostOptions site = make_site(*world_, reachable ? Site::open : draw_site());
    site.link.delay = least_access_delay + Duration(random_.below(access_delay_range.count()));
    // Attackers buy the best links, to answer first.
    if (hostile) site.link.delay = least_access_delay;
    site.link.loss = 1 - std::sqrt(1 - scenario_.loss);
    resident.host = world_->add_host(site);
    resident.node = resident.host->make_node(options);
    if (hostile) hostile_hosts_.insert(&detail::SimAccess::host(*resident.host));
  } else {
    options.listen = "127.0.0.1:0";
    resident.node = reachable ? Node(io_->get_executor(), options)
                              : detail::make_firewalled_node(io_->get_executor(), options);
  }
  resident.core().overlay_network().overlay.defended = scenario_.defences;
  gang_.learn_key(resident.node->id(), resident.core().self.keys.public_key(), hostile);
  ++joining_;
  tasks_->spawn(join(resident));
  return resident;
}

void Population::kill(Resident& resident) {
  if (!resident.node) return;
  if (resident.host) resident.host->link().down = true;
  gang_.dismiss(resident.node->id());
  resident.node.reset();
}

Resident& Population::pick(std::optional<bool> reachable, const Resident* except) {
  for (std::size_t tries = 0; tries < 100 * residents_.size(); ++tries) {
    Resident& resident = residents_[random_.below(residents_.size())];
    if (resident.usable() && &resident != except &&
        resident.reachable == reachable.value_or(resident.reachable))
      return resident;
  }
  throw std::runtime_error("too few honest nodes of that kind are alive");
}

Task<> Population::wait(std::string stage, Duration duration) const {
  const auto steps = static_cast<std::size_t>(duration / 1s);
  for (std::size_t step = 1; step <= steps; ++step) {
    co_await sleep(1s);
    scenario_.progress(stage, step, steps);
  }
}

Duration Population::mean_round_trip() const {
  return world_ ? 4 * (least_access_delay + access_delay_range / 2) : 0s;
}

Task<> Population::join(Resident& resident) {
  const detail::OnExit done([this] { --joining_; });
  if (resident.hostile) gang_.recruit(resident.core(), resident.address());
  while (resident.node && !resident.joined) {
    try {
      co_await resident.node->join();
      resident.joined = true;
    } catch (const std::system_error& error) {
      if (error.code() != Error::bootstrap_failed) throw;
      ++resident.failed_joins;
    }
  }
  if (resident.host)
    resident.packets_to_join =
        resident.host->traffic().packets_sent + resident.host->traffic().packets_received;
}

/// Stays are exponential, and each node that leaves is followed by a new one of its kind.
/// Newcomers learn of a bootstrap node's successor once that has joined, even if hostile routers
/// have made it doubt that it is reachable.
Task<> Population::stay(std::size_t position) {
  for (Resident* current = &residents_[position];; current = &add(current->reachable, false)) {
    const detail::Time leaves =
        now() + seconds(-std::log2(1 - random_.fraction()) * 60 * scenario_.churn_minutes);
    if (position < entry_points_.size()) {
      while (!current->joined && now() < leaves) co_await sleep(100ms);
      entry_points_[position] = current->address().to_string();
    }
    co_await sleep(leaves - now());
    kill(*current);
  }
}

std::vector<std::string> Population::draw_bootstrap(bool hostile) {
  if (entry_points_.empty()) return {};
  std::vector<std::string> addresses;
  const std::size_t first = random_.below(entry_points_.size());
  const std::size_t count = scenario_.churn_minutes > 0 ? 3 : 1;
  for (std::size_t i = 0; i < std::min(count, entry_points_.size()); ++i)
    addresses.push_back(entry_points_[(first + i) % entry_points_.size()]);
  if (scenario_.attack != Attack::bootstrap || hostile) return addresses;
  if (const auto member = gang_.any_address())
    addresses.insert(addresses.begin(), member->to_string());
  return addresses;
}

Site Population::draw_site() {
  double draw = random_.fraction();
  for (const auto& [site, share] : nat_mix) {
    draw -= share;
    if (draw < 0) return site;
  }
  return nat_mix.front().first;
}

}  // namespace warren::bench
