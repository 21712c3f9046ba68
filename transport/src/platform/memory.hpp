// Pages and heap blocks, as the system sees them.
#pragma once

#include <cstddef>

namespace warren::detail {

std::size_t page_size();
/// Addresses that take memory only as each page is written, and are never freed. Null if the system
/// has none such.
void* reserve_pages(std::size_t bytes);
/// Gives their memory back. The addresses stay usable.
void discard_pages(void* first, std::size_t bytes);
/// What a block from `malloc` really holds; 0 for null.
std::size_t heap_block_size(void* block);

}  // namespace warren::detail
