#include <asio/bind_cancellation_slot.hpp>
#include <asio/co_spawn.hpp>

#include "crypto/src/keys.hpp"
#include "lib/sim/src/fabric.hpp"
#include "lib/src/core/node_access.hpp"
#include "transport/src/runtime/async_event.hpp"

namespace warren::sim {

using detail::SimAccess;

NatOptions NatOptions::full_cone() {
  NatOptions options;
  options.filtering = Depends::on_nothing;
  return options;
}

NatOptions NatOptions::symmetric() {
  NatOptions options;
  options.mapping = Depends::on_address_and_port;
  options.ports = Ports::random;
  return options;
}

void Nat::reset() const { box_->reset(); }

std::size_t Nat::peak_flows() const { return box_->peak_flows; }

Node Host::make_node(const NodeOptions& options) const {
  return detail::NodeAccess::make_node(detail::make_sim_runtime(*host_), options);
}

Link& Host::link() const { return host_->options.link; }

Traffic Host::traffic() const { return host_->traffic; }

void Host::move(std::optional<Nat> behind) const {
  host_->fabric->place(*host_, SimAccess::box(behind));
  for (const auto& watcher : host_->watchers) watcher();
}

void Host::suspend(Duration duration) const {
  host_->asleep_until = host_->fabric->now() + duration;
}

void Host::set_wall_clock(std::chrono::seconds reading) const {
  host_->wall_clock_base = reading - std::chrono::duration_cast<std::chrono::seconds>(
                                         host_->fabric->now().time_since_epoch());
}

World::World(std::uint64_t seed) : fabric_(std::make_unique<detail::Fabric>(seed)) {
  detail::share_key_agreements();
}

World::~World() = default;

Nat World::add_nat(const NatOptions& options, std::optional<Nat> behind) {
  return SimAccess::handle(fabric_->add_nat(options, SimAccess::box(behind)));
}

Host World::add_host(const HostOptions& options) {
  return SimAccess::handle(fabric_->add_host(options, SimAccess::box(options.behind)));
}

void World::set_filter(std::function<bool(Host from, Host to)> passes) {
  fabric_->filter = nullptr;
  if (!passes) return;
  fabric_->filter = [passes = std::move(passes)](detail::SimHost& from, detail::SimHost& to) {
    return passes(SimAccess::handle(from), SimAccess::handle(to));
  };
}

asio::any_io_executor World::get_executor() { return fabric_->loop().executor(); }

Duration World::now() const { return fabric_->now() - detail::Fabric::start; }

asio::awaitable<void> World::sleep(Duration duration) {
  return detail::sleep(fabric_->own_runtime(), duration);
}

void World::set_real_time(bool real_time) { fabric_->real_time = real_time; }

void World::run(asio::awaitable<void> task, Duration limit) {
  struct Outcome {
    asio::cancellation_signal cancellation;
    bool ended = false;
    std::exception_ptr error;
  };
  const auto outcome = std::make_shared<Outcome>();
  asio::co_spawn(get_executor(), std::move(task),
                 asio::bind_cancellation_slot(outcome->cancellation.slot(),
                                              [outcome](const std::exception_ptr& error) {
                                                outcome->ended = true;
                                                outcome->error = error;
                                              }));
  const auto ended = [&outcome] { return outcome->ended; };
  if (!fabric_->run(ended, fabric_->now() + limit)) {
    outcome->cancellation.emit(asio::cancellation_type::terminal);
    fabric_->run(ended, fabric_->now());
    throw std::system_error(make_error_code(asio::error::timed_out),
                            "the simulated task did not end (if it waits for an Asio timer, use "
                            "Node::sleep or World::set_real_time)");
  }
  if (outcome->error) std::rethrow_exception(outcome->error);
}

void World::run_for(Duration duration) {
  fabric_->run([] { return false; }, fabric_->now() + duration);
}

}  // namespace warren::sim
