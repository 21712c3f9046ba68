#include "bindings/c/src/handle_table.hpp"

#include <atomic>
#include <mutex>
#include <unordered_map>

namespace warren::c {
namespace {

constexpr std::size_t max_handles = 65'536;

struct HandleTable {
  std::mutex mutex;
  /// Null for one that is reserved.
  std::unordered_map<warren_handle, std::shared_ptr<Object>> objects;
};

// Beyond every `int`, so that a descriptor or a truncated handle is never taken for one. A forked
// child goes on counting, and so never reuses its parent's.
std::atomic<warren_handle> next_handle = warren_handle{1} << 32;

}  // namespace

ReservedHandle::ReservedHandle() : handle_(next_handle++) {
  auto& table = process_state<HandleTable>();
  const std::scoped_lock lock(table.mutex);
  if (table.objects.size() >= max_handles)
    fail(WARREN_ERROR_LIMIT_REACHED, "the process has 65,536 handles open");
  table.objects.emplace(handle_, nullptr);
}

ReservedHandle::~ReservedHandle() {
  if (assigned_) return;
  auto& table = process_state<HandleTable>();
  const std::scoped_lock lock(table.mutex);
  table.objects.erase(handle_);
}

void ReservedHandle::assign(std::shared_ptr<Object> object) {
  auto& table = process_state<HandleTable>();
  const std::scoped_lock lock(table.mutex);
  table.objects.at(handle_) = std::move(object);
  assigned_ = true;
}

std::shared_ptr<Object> find_object(warren_handle handle) {
  if (handle == 0) fail(WARREN_ERROR_BAD_HANDLE, "the handle is zero");
  auto& table = process_state<HandleTable>();
  const std::scoped_lock lock(table.mutex);
  const auto found = table.objects.find(handle);
  if (found == table.objects.end() || !found->second) fail_as_closed();
  return found->second;
}

bool remove_handle(warren_handle handle) {
  // Outlives the lock, since its destructor may use the table.
  std::shared_ptr<Object> object;
  auto& table = process_state<HandleTable>();
  const std::scoped_lock lock(table.mutex);
  const auto found = table.objects.find(handle);
  if (found == table.objects.end() || !found->second) return false;
  object = std::move(found->second);
  table.objects.erase(found);
  return true;
}

void fail_as_closed() { fail(WARREN_ERROR_BAD_HANDLE, "the handle is not open"); }

}  // namespace warren::c
