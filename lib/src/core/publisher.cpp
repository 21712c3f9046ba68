#include "lib/src/core/publisher.hpp"

#include <asio/error.hpp>

namespace warren::detail {

Task<ReplicaSet> Publisher::replicas(NodeId place, std::size_t count) {
  const bool entered = co_await network_.entered();
  if (!entered) co_await network_.joined();
  co_return co_await network_.replicas(place, count);
}

Task<ReplicaSet::Tally> Publisher::publish(ReplicaSet replicas, Item item,
                                           std::chrono::seconds life) {
  if (renewed_.size() >= max_renewed)
    std::erase_if(renewed_, [](const auto& entry) { return entry.second.task->size() == 0; });
  if (renewed_.size() >= max_renewed && !renewed_.contains(item.place())) {
    throw std::system_error(Error::limit_reached, "a node renews 1,024 records at most");
  }
  const ReplicaSet::Tally tally = co_await replicas.store(item, life);
  require_stored(tally);
  if (item.rank() >= rank_at(item.place()))
    renewed_[item.place()] = {item.rank(), start(renew(item, life))};
  co_return tally;
}

std::uint64_t Publisher::rank_at(const NodeId& place) const {
  const auto found = renewed_.find(place);
  return found == renewed_.end() ? 0 : found->second.rank;
}

std::shared_ptr<void> Publisher::run_while_held(Task<> task) {
  // The node goes after the group, whose destructor needs it.
  return make_locked<std::pair<std::shared_ptr<void>, std::shared_ptr<TaskGroup>>>(
      network_.runtime().serializer(), network_.context().owner.lock(), start(std::move(task)));
}

void Publisher::close() {
  for (const auto& weak : std::exchange(tasks_, {})) {
    if (const auto group = weak.lock()) group->cancel();
  }
}

Task<> Publisher::renew(Item item, std::chrono::seconds life) {
  const Duration pause = std::clamp<Duration>(Duration(life) / 2, 1s, 30min);
  for (ReplicaSet::Tally tally; tally.outranked <= tally.kept;) {
    co_await sleep(network_.runtime(), pause);
    const ReplicaSet current = co_await network_.replicas(item.place(), replica_count);
    tally = co_await current.store(item, life);
  }
}

std::shared_ptr<TaskGroup> Publisher::start(Task<> task) {
  auto group = std::make_shared<TaskGroup>(network_.context());
  group->spawn(std::move(task));
  std::erase_if(tasks_, std::mem_fn(&std::weak_ptr<TaskGroup>::expired));
  tasks_.push_back(group);
  return group;
}

void require_size(std::size_t size, std::size_t most, const char* rule) {
  if (size > most) throw std::system_error(make_error_code(asio::error::message_size), rule);
}

}  // namespace warren::detail
