#include "transport/src/platform/memory.hpp"

#include <malloc.h>

#include "transport/src/platform/windows/winsock.hpp"

namespace warren::detail {

std::size_t page_size() {
  SYSTEM_INFO system{};
  GetSystemInfo(&system);
  return system.dwPageSize;
}

// Windows counts each usable page against its limit of memory, whether it is written or not.
void* reserve_pages(std::size_t /*bytes*/) { return nullptr; }

void discard_pages(void* first, std::size_t bytes) {
  VirtualAlloc(first, bytes, MEM_RESET, PAGE_READWRITE);
}

std::size_t heap_block_size(void* block) { return block == nullptr ? 0 : _msize(block); }

}  // namespace warren::detail
