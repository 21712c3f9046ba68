// Ending a handle of any kind.
#include "bindings/c/src/queue.hpp"

namespace warren::c {
namespace {

int close_resource(warren_handle handle, const std::shared_ptr<Resource>& resource, Ending ending,
                   const warren_wait* wait) {
  const auto call = std::make_shared<Call>(resource->thread(), nullptr);
  call->closes(handle);
  if (!std::dynamic_pointer_cast<Held<Node>>(resource)) {
    return call->run(wait, [resource, ending](Call&) {
      resource->close(ending);
      return Task();
    });
  }
  call->ends_node();
  return call->run(wait, [resource, ending](Call&) {
    return ending == Ending::graceful ? resource->thread()->deliver() : Task();
  });
}

int close_queue(warren_handle handle, Queue& queue, const warren_wait* wait) {
  const std::shared_ptr<Queue> other =
      wait != nullptr && wait->queue != 0 ? find_queue(wait->queue) : nullptr;
  if (other.get() == &queue)
    fail(WARREN_ERROR_INVALID_ARGUMENT, "a queue cannot take the completion of its own close");
  if (other) other->add(wait->tag, nullptr);
  try {
    if (!remove_handle(handle)) fail_as_closed();
    for (const warren_handle unclaimed : queue.close()) warren_abort(unclaimed);
  } catch (...) {
    if (other) other->withdraw(wait->tag);
    throw;
  }
  if (!other) return WARREN_OK;
  other->complete(wait->tag);
  return WARREN_PENDING;
}

int close_handle(warren_handle handle, Ending ending, const warren_wait* wait) {
  const std::shared_ptr<Object> object = find_object(handle);
  if (const auto queue = std::dynamic_pointer_cast<Queue>(object))
    return close_queue(handle, *queue, wait);
  return close_resource(handle, std::static_pointer_cast<Resource>(object), ending, wait);
}

}  // namespace

extern "C" int warren_close(warren_handle handle, const warren_wait* wait) {
  return guarded([&] { return close_handle(handle, Ending::graceful, wait); });
}

extern "C" int warren_abort(warren_handle handle) {
  return guarded([&] { return close_handle(handle, Ending::abrupt, nullptr); });
}

}  // namespace warren::c
