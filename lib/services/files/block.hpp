// A part of a batch's content, on its way between the disk and the network.
#pragma once

#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// Pieces of files, and the bytes of those among them that are data.
class Block {
 public:
  /// Makes it a plain block of `size` bytes, to be filled in, with no pieces.
  ByteSpan reset(std::size_t size);
  /// Makes it the block that a peer announces, and returns the room for what follows the header.
  /// Throws `Error::protocol_violation` if a size is out of bounds.
  ByteSpan reset(wire::ContentBlock header);
  /// Keeps the first bytes of a plain block.
  void truncate(std::size_t size) { header_.set_size(static_cast<std::uint32_t>(size)); }
  wire::FilePiece& add_piece() { return *header_.add_pieces(); }
  void end_batch() { header_.set_ends_batch(true); }

  /// When expanded.
  std::size_t size() const { return header_.size(); }
  bool has_room_for_piece() const { return header_.pieces_size() < max_block_pieces; }
  const wire::ContentBlock& header() const { return header_; }
  /// As it travels.
  ByteView payload() const;

  /// Leaves it plain if that would save next to nothing. At most `max_expanded_size` bytes.
  void compress(int level);
  /// Its plain bytes. Throws `Error::protocol_violation` unless they are as many as announced.
  ByteView expand();

 private:
  wire::ContentBlock header_;
  /// These two never shrink, since fresh memory costs more than copying into it.
  Bytes plain_;
  Bytes compressed_;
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
