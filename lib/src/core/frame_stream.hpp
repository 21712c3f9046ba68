// Length-prefixed messages on a stream.
#pragma once

#include <google/protobuf/message_lite.h>

#include <warren/stream.hpp>

#include "crypto/src/bytes.hpp"
#include "transport/src/runtime/coroutine.hpp"

namespace warren::detail {

/// A stream with buffers, for messages and for the small writes between them.
class FrameStream {
 public:
  static constexpr std::size_t chunk_size = 128 << 10;

  /// Reading a frame of more than `max_frame` bytes throws `Error::protocol_violation`.
  FrameStream(Stream stream, std::size_t max_frame);

  Stream& stream() { return stream_; }

  /// The message's length in four bytes, then the message.
  Task<> write_frame(const google::protobuf::MessageLite& message);
  /// Room for `size` bytes, at most a chunk, that count as written. Call `flush` once `full`.
  ByteSpan append(std::size_t size);
  bool full() const { return out_size_ >= chunk_size; }
  Task<> flush();

  Task<> read_frame(google::protobuf::MessageLite& message);
  Task<> read(ByteSpan out);
  /// At least one byte and at most `most`, valid until the next read.
  Task<ByteView> read_some(std::uint64_t most);

 private:
  Stream stream_;
  std::size_t max_frame_;
  Bytes out_;
  std::size_t out_size_ = 0;
  Bytes in_;
  ByteView unread_;
};

}  // namespace warren::detail
