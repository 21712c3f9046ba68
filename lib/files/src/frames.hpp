#pragma once

#include <warren/files.hpp>
#include <warren/files.pb.h>
#include <warren/lib/posix_file.hpp>
#include <warren/transport/sha256.hpp>
#include <warren/transport/signal.hpp>

namespace warren::detail {

inline constexpr std::string_view files_service = "warren/files/1";
/// A batch costs one round trip and one sync. Its files wait under partial names until it ends.
inline constexpr std::size_t max_batch_entries = 4096;
inline constexpr std::uint64_t batch_data_bytes = 256 << 20;
inline constexpr std::size_t max_frame_size = 1 << 20;
inline constexpr std::size_t file_chunk_size = 128 << 10;

/// A stream with buffers, so that small files do not cost a write each.
class FrameStream {
 public:
  explicit FrameStream(Stream stream);

  Stream& stream() { return stream_; }

  /// The message's length in four bytes, then the message.
  Task<> write_frame(const google::protobuf::MessageLite& message);
  /// Room for `size` bytes, at most a chunk, that count as written. Call `flush` once `full`.
  ByteSpan append(std::size_t size);
  bool full() const { return out_size_ >= file_chunk_size; }
  Task<> flush();

  Task<> read_frame(google::protobuf::MessageLite& message);
  Task<> read(ByteSpan out);
  /// At least one byte and at most `most`, valid until the next read.
  Task<ByteView> read_some(std::uint64_t most);

 private:
  Stream stream_;
  Bytes out_;
  std::size_t out_size_ = 0;
  Bytes in_;
  ByteView unread_;
};

/// Feeds the first `size` bytes of a file to `hash`, letting the node work in between.
Task<> hash_prefix(Runtime& runtime, const File& file, std::uint64_t size, Sha256& hash);

}  // namespace warren::detail
