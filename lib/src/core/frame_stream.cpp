#include "lib/src/core/frame_stream.hpp"

#include <asio/use_awaitable.hpp>

#include <warren/error.hpp>

namespace warren::detail {

FrameStream::FrameStream(Stream stream, std::size_t max_frame)
    : stream_(std::move(stream)), max_frame_(max_frame) {}

Task<> FrameStream::write_frame(const google::protobuf::MessageLite& message) {
  const std::size_t size = message.ByteSizeLong();
  const ByteSpan frame = append(4 + size);
  store(frame.data(), static_cast<std::uint32_t>(size));
  message.SerializeWithCachedSizesToArray(frame.data() + 4);
  co_await flush();
}

ByteSpan FrameStream::append(std::size_t size) {
  if (out_.size() < out_size_ + size) out_.resize(out_size_ + size);
  out_size_ += size;
  return ByteSpan(out_).subspan(out_size_ - size, size);
}

Task<> FrameStream::flush() {
  for (ByteView rest = ByteView(out_).first(std::exchange(out_size_, 0)); !rest.empty();) {
    rest = rest.subspan(co_await stream_.async_write_some(asio::buffer(rest.data(), rest.size()),
                                                          asio::use_awaitable));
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
  while (!out.empty()) {
    const ByteView some = co_await read_some(out.size());
    std::memcpy(out.data(), some.data(), some.size());
    out = out.subspan(some.size());
  }
}

Task<ByteView> FrameStream::read_some(std::uint64_t most) {
  if (unread_.empty()) {
    // Grows with the demand, so that a stranger who is refused costs little.
    if (in_.size() < max_frame_ / 2 && (in_.empty() || most > 32))
      in_.resize(std::max<std::size_t>(in_.size() * 2, 4096));
    unread_ = ByteView(in_).first(
        co_await stream_.async_read_some(asio::buffer(in_), asio::use_awaitable));
    co_await cancellation_point();
  }
  const ByteView some = unread_.first(std::min<std::uint64_t>(most, unread_.size()));
  unread_ = unread_.subspan(some.size());
  co_return some;
}

}  // namespace warren::detail
