#include "transport/src/quic/sparse_memory.hpp"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <vector>

#include "transport/src/platform/memory.hpp"

namespace warren::detail {
namespace {

class SlotArena {
 public:
  static constexpr std::size_t page = 4096;
  static constexpr std::size_t slot = 3 * page;

  SlotArena() {
    void* region = page_size() == page ? reserve_pages(span) : nullptr;
    if (region == nullptr) return;
    first_ = next_ = static_cast<char*>(region);
    end_ = first_ + span;
  }

  bool holds(const void* block) const {
    return !std::less<const void*>()(block, first_) && std::less<const void*>()(block, end_);
  }

  /// Null when there is none.
  void* take() {
    const std::scoped_lock lock(mutex_);
    if (free_.empty()) return next_ == end_ ? nullptr : (next_ += slot) - slot;
    void* block = free_.back();
    free_.pop_back();
    return block;
  }

  void give_back(void* block) {
    discard_pages(block, slot);
    const std::scoped_lock lock(mutex_);
    free_.push_back(block);
  }

 private:
  /// Addresses only, for about as many sessions as a node may have.
  static constexpr std::size_t span = 100'000 * slot;

  char* first_ = nullptr;
  char* end_ = nullptr;
  std::mutex mutex_;
  char* next_ = nullptr;
  std::vector<void*> free_;
};

SlotArena& arena() {
  // Never destroyed, since a static node may outlive any other static.
  static auto* const instance = new SlotArena;
  return *instance;
}

std::size_t size_of(void* block) {
  return arena().holds(block) ? SlotArena::slot : heap_block_size(block);
}

void* counted(void* block, void* total) {
  *static_cast<std::size_t*>(total) += size_of(block);
  return block;
}

void* sparse_allocate(std::size_t size, void* total) {
  void* block = size > SlotArena::page && size <= SlotArena::slot ? arena().take() : nullptr;
  return counted(block != nullptr ? block : std::malloc(size), total);
}

void sparse_free(void* block, void* total) {
  *static_cast<std::size_t*>(total) -= size_of(block);
  arena().holds(block) ? arena().give_back(block) : std::free(block);
}

void* sparse_allocate_zeroed(std::size_t count, std::size_t size, void* total) {
  return counted(std::calloc(count, size), total);
}

void* sparse_resize(void* block, std::size_t size, void* total) {
  void* moved = sparse_allocate(size, total);
  if (moved == nullptr || block == nullptr) return moved;
  std::memcpy(moved, block, std::min(size, size_of(block)));
  sparse_free(block, total);
  return moved;
}

}  // namespace

SparseMemory::SparseMemory()
    : functions_{&bytes_, sparse_allocate, sparse_free, sparse_allocate_zeroed, sparse_resize} {}

}  // namespace warren::detail
