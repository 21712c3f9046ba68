#include "bindings/c/src/resource.hpp"

#include "bindings/c/src/call.hpp"

namespace warren::c {

void Resource::open(std::shared_ptr<NodeThread> thread, ReservedHandle& handle) {
  if (thread->closing()) {
    release(Ending::abrupt);
    fail(WARREN_ERROR_CANCELLED, "the node was closed");
  }
  thread_ = std::move(thread);
  handle_ = handle.get();
  thread_->attach(shared_from_this());
  open_ = true;
  handle.assign(shared_from_this());
}

void Resource::close(Ending ending) {
  if (!open_.exchange(false)) return;
  const std::shared_ptr<Resource> self = shared_from_this();
  remove_handle(handle_);
  for (Call* call : std::exchange(calls, {})) call->interrupt(WARREN_ERROR_CANCELLED);
  release(ending);
  thread_->detach(self);
}

}  // namespace warren::c
