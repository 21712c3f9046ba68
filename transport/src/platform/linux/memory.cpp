#include "transport/src/platform/memory.hpp"

#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

namespace warren::detail {

std::size_t page_size() { return sysconf(_SC_PAGESIZE); }

void* reserve_pages(std::size_t bytes) {
  void* region = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (region == MAP_FAILED) return nullptr;
  madvise(region, bytes, MADV_NOHUGEPAGE);
  return region;
}

void discard_pages(void* first, std::size_t bytes) { madvise(first, bytes, MADV_DONTNEED); }

std::size_t heap_block_size(void* block) { return malloc_usable_size(block); }

}  // namespace warren::detail
