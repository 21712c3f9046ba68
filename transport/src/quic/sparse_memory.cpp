#include "sparse_memory.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <vector>

namespace warren::detail {
namespace {

class SlotArena {
 public:
  static constexpr std::size_t page = 4096;
  static constexpr std::size_t slot = 3 * page;

  SlotArena() {
    if (sysconf(_SC_PAGESIZE) != page) return;
    void* region = mmap(nullptr, span, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (region == MAP_FAILED) return;
    madvise(region, span, MADV_NOHUGEPAGE);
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
    madvise(block, slot, MADV_DONTNEED);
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

void* sparse_allocate(std::size_t size, void* /*user*/) {
  void* block = size > SlotArena::page && size <= SlotArena::slot ? arena().take() : nullptr;
  return block != nullptr ? block : std::malloc(size);
}

void sparse_free(void* block, void* /*user*/) {
  arena().holds(block) ? arena().give_back(block) : std::free(block);
}

void* sparse_allocate_zeroed(std::size_t count, std::size_t size, void* /*user*/) {
  return std::calloc(count, size);
}

void* sparse_resize(void* block, std::size_t size, void* /*user*/) {
  if (!arena().holds(block)) return std::realloc(block, size);
  void* moved = std::malloc(size);
  if (moved == nullptr) return nullptr;
  std::memcpy(moved, block, std::min(size, SlotArena::slot));
  arena().give_back(block);
  return moved;
}

}  // namespace

const ngtcp2_mem* sparse_memory() {
  static const ngtcp2_mem memory{nullptr, sparse_allocate, sparse_free, sparse_allocate_zeroed,
                                 sparse_resize};
  return &memory;
}

}  // namespace warren::detail
