// An allocator that keeps idle ngtcp2 connections small.
#pragma once

#include <ngtcp2/ngtcp2.h>

namespace warren::detail {

/// ngtcp2 takes its objects from about ten blocks of 4 to 12 KiB for each connection, and an idle
/// one uses only the start of each. This puts each such block on pages of its own, so that the rest
/// never becomes resident. It also counts what one connection holds.
class SparseMemory {
 public:
  SparseMemory();
  SparseMemory(const SparseMemory&) = delete;
  SparseMemory& operator=(const SparseMemory&) = delete;

  const ngtcp2_mem* functions() const { return &functions_; }
  std::size_t bytes() const { return bytes_; }

 private:
  std::size_t bytes_ = 0;
  ngtcp2_mem functions_;
};

}  // namespace warren::detail
