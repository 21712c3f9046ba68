// zstd, for blocks of content and for long frames.
#pragma once

#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// The size of the result, or 0 if it does not fit in `room`.
std::size_t compress_into(ByteSpan room, ByteView plain, int level);
/// Throws `Error::protocol_violation` unless `frame` is one zstd frame that exactly fills `room`.
void expand_into(ByteSpan room, ByteView frame);

/// Empty if that would save little.
std::string compress_message(const google::protobuf::MessageLite& message);
/// Throws `Error::protocol_violation` unless it gives a message of at most `max_frame_size` bytes.
void expand_message(const std::string& compressed, google::protobuf::MessageLite& message);

/// These two are for a `FilesFrame` or a `FilesReply`.
template <class Frame>
void compress_frame(Frame& frame) {
  std::string compressed = compress_message(frame);
  if (compressed.empty()) return;
  frame.Clear();
  frame.set_compressed(std::move(compressed));
}

template <class Frame>
void expand_frame(Frame& frame) {
  if (!frame.compressed().empty()) expand_message(std::string(frame.compressed()), frame);
}

}  // namespace warren::detail
