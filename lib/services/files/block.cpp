#include "lib/services/files/block.hpp"

#include <bit>

#include <zstd.h>

namespace warren::detail {
namespace {

ByteSpan room_in(Bytes& buffer, std::size_t size) {
  if (buffer.size() < size) buffer = Bytes(std::bit_ceil(size));
  return ByteSpan(buffer).first(size);
}

/// The library would also take frames of its early, unmaintained formats, and several in a row.
bool is_one_zstd_frame(ByteView bytes) {
  constexpr std::array<std::uint8_t, 4> magic = {0x28, 0xb5, 0x2f, 0xfd};
  return bytes.size() >= magic.size() && std::ranges::equal(bytes.first(magic.size()), magic) &&
         ZSTD_findFrameCompressedSize(bytes.data(), bytes.size()) == bytes.size();
}

}  // namespace

ByteSpan Block::reset(std::size_t size) {
  size_ = size;
  compressed_size_ = 0;
  return room_in(plain_, size);
}

ByteSpan Block::reset(const wire::ContentBlock& header) {
  const bool plain = header.compressed_size() == 0;
  if (header.size() > (plain ? max_block_size : max_expanded_size) ||
      header.compressed_size() >= header.size())
    throw std::system_error(Error::protocol_violation, "a block has an impossible size");
  if (plain) return reset(header.size());
  size_ = header.size();
  compressed_size_ = header.compressed_size();
  return room_in(compressed_, compressed_size_);
}

wire::ContentBlock Block::header() const {
  wire::ContentBlock header;
  header.set_size(static_cast<std::uint32_t>(size_));
  header.set_compressed_size(static_cast<std::uint32_t>(compressed_size_));
  return header;
}

ByteView Block::payload() const {
  return compressed_size_ > 0 ? ByteView(compressed_).first(compressed_size_)
                              : ByteView(plain_).first(size_);
}

void Block::compress(int level) {
  const ByteSpan room = room_in(compressed_, size_ * 31 / 32);
  const std::size_t size = ZSTD_compress(room.data(), room.size(), plain_.data(), size_, level);
  compressed_size_ = ZSTD_isError(size) != 0 ? 0 : size;
}

ByteView Block::expand() {
  if (compressed_size_ == 0) return payload();
  const ByteView frame = payload();
  // In one call the library keeps no window of its own, so this is all that a frame can fill.
  const ByteSpan room = reset(size_);
  if (!is_one_zstd_frame(frame) ||
      ZSTD_decompress(room.data(), room.size(), frame.data(), frame.size()) != room.size())
    throw std::system_error(Error::protocol_violation, "a block does not expand to its size");
  return room;
}

std::shared_ptr<Block> BlockPool::take() {
  if (free_.empty()) return std::make_shared<Block>();
  std::shared_ptr<Block> block = std::move(free_.back());
  free_.pop_back();
  return block;
}

}  // namespace warren::detail
