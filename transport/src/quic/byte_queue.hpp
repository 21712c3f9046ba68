// The send and receive buffer of a stream.
#pragma once

#include <algorithm>
#include <list>
#include <memory>

#include "crypto/src/bytes.hpp"

namespace warren::detail {

/// Bytes in order, which never move: QUIC points at them until they are acknowledged. A cursor
/// parts those that were taken from those that were not. An empty queue holds no memory.
class ByteQueue {
 public:
  ByteQueue() = default;
  ByteQueue(const ByteQueue&) = delete;
  ByteQueue& operator=(const ByteQueue&) = delete;

  std::size_t size() const { return size_; }
  std::size_t untaken() const { return untaken_; }

  void append(ByteView bytes) {
    while (!bytes.empty()) {
      if (blocks_.empty() || blocks_.back().size == blocks_.back().capacity) {
        // Grows with the queue, so a trickle stays small and a flood allocates seldom.
        const std::size_t capacity =
            std::clamp(std::max(bytes.size(), size_), min_block, max_block);
        blocks_.push_back({std::make_unique_for_overwrite<std::uint8_t[]>(capacity), capacity});
        if (blocks_.size() == 1) cursor_ = blocks_.begin();
      }
      Block& block = blocks_.back();
      const std::size_t size = std::min(bytes.size(), block.capacity - block.size);
      std::memcpy(block.data.get() + block.size, bytes.data(), size);
      block.size += size;
      size_ += size;
      untaken_ += size;
      bytes = bytes.subspan(size);
    }
  }

  /// The next untaken bytes, in at most two runs.
  std::array<ByteView, 2> peek() const {
    std::array<ByteView, 2> runs;
    if (untaken_ == 0) return runs;
    auto block = cursor_;
    if (block->taken == block->size) ++block;
    runs[0] = {block->data.get() + block->taken, block->size - block->taken};
    if (++block != blocks_.end()) runs[1] = {block->data.get(), block->size};
    return runs;
  }

  void take(std::size_t size) {
    untaken_ -= size;
    while (size > 0) {
      if (cursor_->taken == cursor_->size) ++cursor_;
      const std::size_t step = std::min(size, cursor_->size - cursor_->taken);
      cursor_->taken += step;
      size -= step;
    }
  }

  /// Frees taken bytes from the front.
  void drop(std::size_t size) {
    size_ -= size;
    dropped_ += size;
    while (!blocks_.empty() && dropped_ >= blocks_.front().size) {
      dropped_ -= blocks_.front().size;
      if (cursor_ == blocks_.begin()) ++cursor_;
      blocks_.pop_front();
    }
  }

  /// Copies out, takes and drops.
  std::size_t read(ByteSpan out) {
    std::size_t done = 0;
    while (done < out.size() && untaken_ > 0) {
      const ByteView run = peek()[0];
      const std::size_t size = std::min(run.size(), out.size() - done);
      std::memcpy(out.data() + done, run.data(), size);
      take(size);
      done += size;
    }
    drop(done);
    return done;
  }

  void clear() {
    blocks_.clear();
    size_ = untaken_ = dropped_ = 0;
  }

 private:
  static constexpr std::size_t min_block = 512;
  static constexpr std::size_t max_block = 64 << 10;

  struct Block {
    std::unique_ptr<std::uint8_t[]> data;
    std::size_t capacity;
    std::size_t size = 0;
    std::size_t taken = 0;
  };

  std::list<Block> blocks_;
  std::list<Block>::iterator cursor_;
  std::size_t size_ = 0;
  std::size_t untaken_ = 0;
  std::size_t dropped_ = 0;
};

}  // namespace warren::detail
