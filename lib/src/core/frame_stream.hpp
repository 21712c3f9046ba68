// Length-prefixed messages on a stream.
#pragma once

#include <google/protobuf/message_lite.h>

#include <warren/stream.hpp>

#include "crypto/src/bytes.hpp"
#include "transport/src/runtime/coroutine.hpp"

namespace warren::detail {

/// A stream of messages, and of plain bytes between them.
class FrameStream {
 public:
  /// Reading a frame of more than `max_frame` bytes throws `Error::protocol_violation`.
  FrameStream(Stream stream, std::size_t max_frame);

  Stream& stream() { return stream_; }

  /// The message's length in four bytes, then the message.
  Task<> write_frame(const google::protobuf::MessageLite& message);
  Task<> write(ByteView bytes);

  Task<> read_frame(google::protobuf::MessageLite& message);
  Task<> read(ByteSpan out);
  /// At least one byte.
  Task<std::size_t> read_some(ByteSpan out);

 private:
  Task<std::size_t> read_stream(ByteSpan out);

  Stream stream_;
  std::size_t max_frame_;
  /// For small reads. Large ones go straight to the caller's memory.
  Bytes in_;
  ByteView unread_;
};

}  // namespace warren::detail
