#include "transport/src/runtime/task_group.hpp"

#include <utility>

#include <asio/bind_cancellation_slot.hpp>
#include <asio/co_spawn.hpp>
#include <asio/post.hpp>

namespace warren::detail {

struct TaskGroup::Member {
  explicit Member(TaskContext& node) : owner(node.owner.lock()), context(node) {
    ++context.running;
  }
  Member(const Member&) = delete;
  Member& operator=(const Member&) = delete;
  ~Member() {
    task.reset();
    if (--context.running == 0) context.idle.notify();
  }

  void leave() {
    if (TaskGroup* from = std::exchange(group, nullptr)) {
      from->ended_.notify();
      from->members_.erase(position);
    }
  }

  std::shared_ptr<void> owner;
  TaskContext& context;
  /// Null once cancelled or ended.
  TaskGroup* group = nullptr;
  std::list<std::shared_ptr<Member>>::iterator position;
  asio::cancellation_signal cancellation;
  std::optional<Task<>> task;
};

TaskGroup::TaskGroup(TaskContext& context, TaskGroup* parent)
    : context_(context), ended_(context.runtime), parent_(parent) {
  if (parent != nullptr) parent->children_.push_back(this);
}

TaskGroup::~TaskGroup() {
  cancel();
  for (TaskGroup* child : children_) child->parent_ = nullptr;
  if (parent_ != nullptr) std::erase(parent_->children_, this);
}

void TaskGroup::spawn(Task<> task) {
  auto member = std::make_shared<Member>(context_);
  member->group = this;
  member->position = members_.insert(members_.end(), member);
  member->task.emplace(std::move(task));
  asio::post(context_.runtime.executor(), [member] {
    if (member->group == nullptr) return;
    const auto finish = [member](const std::exception_ptr& error) {
      member->leave();
      try {
        if (error) std::rethrow_exception(error);
      } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): see the header
      }
    };
    asio::co_spawn(member->context.runtime.executor(), std::move(*member->task),
                   asio::bind_cancellation_slot(member->cancellation.slot(), finish));
  });
}

void TaskGroup::cancel() {
  for (TaskGroup* child : children_) child->cancel();
  while (!members_.empty()) {
    const std::shared_ptr<Member> member = members_.front();
    member->leave();
    member->cancellation.emit(asio::cancellation_type::terminal);
  }
}

Task<> TaskGroup::join() {
  while (!members_.empty()) co_await ended_.wait();
}

namespace {

struct Race {
  bool won = false;
  std::exception_ptr error;
};

Task<> run_in_race(Task<bool> task, std::shared_ptr<Race> race) {
  try {
    const bool success = co_await std::move(task);
    race->won = race->won || success;
  } catch (...) {
    race->error = std::current_exception();
  }
}

}  // namespace

Task<bool> first_success(TaskGroup& parent, Task<bool> first, Task<bool> second,
                         Duration head_start) {
  const auto race = std::make_shared<Race>();
  TaskContext& context = parent.context();
  TaskGroup runners(context, &parent);
  runners.spawn(run_in_race(std::move(first), race));
  co_await runners.ended().wait(context.runtime.now() + head_start);
  if (!race->won && !race->error) runners.spawn(run_in_race(std::move(second), race));
  while (!race->won && !race->error && runners.size() > 0) co_await runners.ended().wait();
  if (!race->won && race->error) std::rethrow_exception(race->error);
  co_return race->won;
}

}  // namespace warren::detail
