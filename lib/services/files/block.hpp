// A piece of a batch's content, on its way between the disk and the network.
#pragma once

#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// A batch's content is, for each file, the bytes that the receiver lacks and then a trailer.
class Block {
 public:
  /// Makes it a plain block of `size` bytes, to be filled in.
  ByteSpan reset(std::size_t size);
  /// Makes it the block that a peer announces, and returns the room for what follows the header.
  /// Throws `Error::protocol_violation` if a size is out of bounds.
  ByteSpan reset(const wire::ContentBlock& header);
  /// Keeps the first bytes of a plain block.
  void truncate(std::size_t size) { size_ = size; }

  /// When expanded.
  std::size_t size() const { return size_; }
  wire::ContentBlock header() const;
  /// As it travels.
  ByteView payload() const;

  /// Leaves it plain if that would save next to nothing. At most `max_expanded_size` bytes.
  void compress(int level);
  /// Its plain bytes. Throws `Error::protocol_violation` unless they are as many as announced.
  ByteView expand();

 private:
  /// These two never shrink, since fresh memory costs more than copying into it.
  Bytes plain_;
  Bytes compressed_;
  std::size_t size_ = 0;
  std::size_t compressed_size_ = 0;
};

/// Blocks that are free to be used again.
class BlockPool {
 public:
  std::shared_ptr<Block> take();
  void give_back(std::shared_ptr<Block> block) { free_.push_back(std::move(block)); }

 private:
  std::vector<std::shared_ptr<Block>> free_;
};

}  // namespace warren::detail
