#include "bindings/c/src/node_thread.hpp"

#include <vector>

#include <asio/co_spawn.hpp>
#include <asio/post.hpp>
#include <asio/redirect_error.hpp>
#include <asio/use_awaitable.hpp>

#include "bindings/c/src/platform/process.hpp"

namespace warren::c {
namespace {

struct RunningNodes {
  std::mutex mutex;
  std::unordered_set<std::shared_ptr<NodeThread>> threads;
};

/// Stops the nodes that a program has left open, before `exit` takes their libraries apart.
class HaltAtExit {
 public:
  /// Statics are destroyed in reverse, so those that a node uses must be made first.
  HaltAtExit() {
    std::ignore = error_category();
    std::ignore = asio::error::get_system_category();
    std::ignore = asio::error::get_misc_category();
    std::ignore = ChannelStrategy::automatic();
  }
  HaltAtExit(const HaltAtExit&) = delete;
  HaltAtExit& operator=(const HaltAtExit&) = delete;

  ~HaltAtExit() {
    auto& running = process_state<RunningNodes>();
    std::unique_lock lock(running.mutex);
    const auto threads = running.threads;
    lock.unlock();
    for (const auto& thread : threads) thread->halt();
  }
};

const HaltAtExit halt_at_exit;

}  // namespace

std::shared_ptr<NodeThread> NodeThread::start(const NodeOptions& options) {
  auto self = std::make_shared<NodeThread>(options);
  auto& running = process_state<RunningNodes>();
  const std::scoped_lock lock(running.mutex);
  running.threads.insert(self);
  try {
    self->thread_ = start_thread_without_signals([self, &running] {
      self->run();
      const std::scoped_lock ending(running.mutex);
      running.threads.erase(self);
    });
  } catch (...) {
    running.threads.erase(self);
    throw;
  }
  return self;
}

NodeThread::NodeThread(const NodeOptions& options)
    : node_(std::in_place, io_.get_executor(), options) {}

NodeThread::~NodeThread() {
  // The thread holds this object, so it has nothing left to do.
  if (!thread_.joinable()) return;
  // MinGW cannot safely detach another thread as that ends.
  thread_.get_id() == std::this_thread::get_id() ? thread_.detach() : thread_.join();
}

bool NodeThread::post(std::function<void()> function) {
  std::unique_lock lock(post_mutex_);
  if (!takes_posts_) return false;
  // The thread stays for this, so it can be woken without the lock.
  const auto work = asio::make_work_guard(io_);
  lock.unlock();
  asio::post(io_, std::move(function));
  return true;
}

void NodeThread::join() {
  const std::scoped_lock lock(join_mutex_);
  if (thread_.joinable()) thread_.join();
}

void NodeThread::abort() {
  post([this] { end(); });
  join();
}

void NodeThread::halt() {
  halted_ = true;
  post([this] {
    refuse_posts();
    node_.reset();
    io_.stop();
  });
  join();
}

void NodeThread::attach(std::shared_ptr<Dependent> dependent) {
  dependents_.insert(std::move(dependent));
}

void NodeThread::detach(const std::shared_ptr<Dependent>& dependent) {
  dependents_.erase(dependent);
  if (dependents_.empty()) all_detached_.cancel();
}

Task NodeThread::deliver() {
  end_dependents(Ending::graceful);
  std::error_code woken;
  while (!dependents_.empty())
    co_await all_detached_.async_wait(asio::redirect_error(asio::use_awaitable, woken));
  if (node_) co_await node_->close();
}

void NodeThread::end(std::function<void()> last) {
  if (last) last_ = std::move(last);
  if (!node_) return;
  refuse_posts();
  work_.reset();
  end_dependents(Ending::abrupt);
  Node ended = node_->borrow();
  node_.reset();
  // With nothing left to deliver, this only clears the timers that would keep the thread.
  asio::co_spawn(io_, ended.close(), [](const std::exception_ptr&) {});
}

void NodeThread::run() {
  while (!io_.stopped()) {
    try {
      io_.run();
    } catch (...) {
      // It ran out of memory halfway through something, and cannot go on.
      end();
    }
  }
  if (last_) std::exchange(last_, nullptr)();
}

void NodeThread::end_dependents(Ending ending) {
  closing_ = true;
  for (const auto& dependent : std::vector(dependents_.begin(), dependents_.end()))
    dependent->end_with_node(ending);
}

void NodeThread::refuse_posts() {
  const std::scoped_lock lock(post_mutex_);
  takes_posts_ = false;
}

}  // namespace warren::c
