#include "lib/services/files/block.hpp"

#include <bit>

#include "lib/services/files/compression.hpp"

namespace warren::detail {
namespace {

ByteSpan room_in(Bytes& buffer, std::size_t size) {
  if (buffer.size() < size) buffer = Bytes(std::bit_ceil(size));
  return ByteSpan(buffer).first(size);
}

}  // namespace

ByteSpan Block::reset(std::size_t size) {
  header_.Clear();
  truncate(size);
  return room_in(plain_, size);
}

ByteSpan Block::reset(wire::ContentBlock header) {
  const bool plain = header.compressed_size() == 0;
  if (header.size() > (plain ? max_block_size : max_expanded_size) ||
      (!plain && header.compressed_size() >= header.size()) ||
      header.pieces_size() > max_block_pieces || (header.pieces().empty() && !header.ends_batch()))
    throw_files_violation("a block has an impossible size");
  std::uint64_t data = 0;
  for (const wire::FilePiece& piece : header.pieces()) data += piece.data();
  if (data != header.size()) throw_files_violation("a block's pieces do not add up to its size");
  header_ = std::move(header);
  return plain ? room_in(plain_, size()) : room_in(compressed_, header_.compressed_size());
}

ByteView Block::payload() const {
  return header_.compressed_size() > 0 ? ByteView(compressed_).first(header_.compressed_size())
                                       : ByteView(plain_).first(size());
}

void Block::compress(int level) {
  const ByteSpan room = room_in(compressed_, size() * 31 / 32);
  header_.set_compressed_size(static_cast<std::uint32_t>(compress_into(room, payload(), level)));
}

ByteView Block::expand() {
  if (header_.compressed_size() > 0) expand_into(room_in(plain_, size()), payload());
  header_.clear_compressed_size();
  return payload();
}

std::shared_ptr<Block> BlockPool::take() {
  if (free_.empty()) return std::make_shared<Block>();
  std::shared_ptr<Block> block = std::move(free_.back());
  free_.pop_back();
  return block;
}

}  // namespace warren::detail
