#include "lib/services/files/compression.hpp"

#include <zstd.h>

namespace warren::detail {
namespace {

constexpr std::size_t min_compressed_message = 512;

/// The library would also take frames of its early, unmaintained formats, and several in a row.
bool is_one_zstd_frame(ByteView bytes) {
  constexpr std::array<std::uint8_t, 4> magic = {0x28, 0xb5, 0x2f, 0xfd};
  return bytes.size() >= magic.size() && std::ranges::equal(bytes.first(magic.size()), magic) &&
         ZSTD_findFrameCompressedSize(bytes.data(), bytes.size()) == bytes.size();
}

}  // namespace

std::size_t compress_into(ByteSpan room, ByteView plain, int level) {
  const std::size_t size =
      ZSTD_compress(room.data(), room.size(), plain.data(), plain.size(), level);
  return ZSTD_isError(size) != 0 ? 0 : size;
}

void expand_into(ByteSpan room, ByteView frame) {
  // In one call the library keeps no window of its own, so this is all that a frame can fill.
  if (!is_one_zstd_frame(frame) ||
      ZSTD_decompress(room.data(), room.size(), frame.data(), frame.size()) != room.size())
    throw_files_violation("compressed data does not expand to its size");
}

std::string compress_message(const google::protobuf::MessageLite& message) {
  if (message.ByteSizeLong() < min_compressed_message) return {};
  const std::string plain = message.SerializeAsString();
  Bytes room(plain.size() * 7 / 8);
  return field_of(ByteView(room).first(compress_into(room, bytes_of(plain), 1)));
}

void expand_message(const std::string& compressed, google::protobuf::MessageLite& message) {
  // The library's values for an error and for an unknown size are the two largest.
  const auto size = ZSTD_getFrameContentSize(compressed.data(), compressed.size());
  if (size > max_frame_size) throw_files_violation("a frame is too large");
  Bytes plain(size);
  expand_into(plain, bytes_of(compressed));
  if (!message.ParseFromArray(plain.data(), static_cast<int>(size)))
    throw_files_violation("a frame is malformed");
}

}  // namespace warren::detail
