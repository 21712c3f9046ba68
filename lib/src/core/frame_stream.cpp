#include "lib/src/core/frame_stream.hpp"

#include <asio/use_awaitable.hpp>

#include <warren/error.hpp>

namespace warren::detail {

FrameStream::FrameStream(Stream stream, std::size_t max_frame)
    : stream_(std::move(stream)), max_frame_(max_frame) {}

Task<> FrameStream::write_frame(const google::protobuf::MessageLite& message) {
  const std::size_t size = message.ByteSizeLong();
  Bytes frame(4 + size);
  store(frame.data(), static_cast<std::uint32_t>(size));
  message.SerializeWithCachedSizesToArray(frame.data() + 4);
  co_await write(frame);
}

Task<> FrameStream::write(ByteView bytes) {
  while (!bytes.empty()) {
    bytes = bytes.subspan(co_await stream_.async_write_some(
        asio::buffer(bytes.data(), bytes.size()), asio::use_awaitable));
  }
  co_await cancellation_point();
}

Task<> FrameStream::read_frame(google::protobuf::MessageLite& message) {
  std::array<std::uint8_t, 4> length{};
  co_await read(length);
  const auto size = load<std::uint32_t>(length.data());
  if (size > max_frame_) throw std::system_error(Error::protocol_violation, "a frame is too large");
  Bytes frame(size);
  co_await read(frame);
  if (!message.ParseFromArray(frame.data(), static_cast<int>(size))) {
    throw std::system_error(Error::protocol_violation, "a frame is malformed");
  }
}

Task<> FrameStream::read(ByteSpan out) {
  while (!out.empty()) out = out.subspan(co_await read_some(out));
}

Task<std::size_t> FrameStream::read_some(ByteSpan out) {
  constexpr std::size_t buffer_size = 4096;
  if (unread_.empty()) {
    if (out.size() >= buffer_size) co_return co_await read_stream(out);
    in_.resize(buffer_size);
    unread_ = ByteView(in_).first(co_await read_stream(in_));
  }
  const std::size_t size = std::min(out.size(), unread_.size());
  std::memcpy(out.data(), unread_.data(), size);
  unread_ = unread_.subspan(size);
  co_return size;
}

Task<std::size_t> FrameStream::read_stream(ByteSpan out) {
  const std::size_t size =
      co_await stream_.async_read_some(asio::buffer(out.data(), out.size()), asio::use_awaitable);
  co_await cancellation_point();
  co_return size;
}

}  // namespace warren::detail
