// Gathers packets into runs of one size, which the kernel takes in one call.
#pragma once

#include "transport/src/path/link.hpp"

namespace warren::detail {

/// It is large, and belongs on the stack.
class Burst {
 public:
  // NOLINTNEXTLINE(*-member-init): clearing the buffer would cost as much as filling it
  explicit Burst(Link& link) : link_(link) {}

  /// Of all packets so far, with their channel headers. Keep it within `max_batch_bytes`.
  std::size_t size() const { return end_; }
  /// Where the next payload is to be written.
  ByteSpan next() { return ByteSpan(buffer_).subspan(end_ + channel_header_size); }

  void append(std::size_t payload_size) {
    const std::size_t length = channel_header_size + payload_size;
    if (length > segment_ || end_ - start_ >= segment_ * max_batch_segments) send();
    if (end_ == start_) segment_ = length;
    end_ += length;
    // Only the last of a run may be shorter.
    if (length < segment_) send();
  }

  void send() {
    if (end_ > start_) link_.send(ByteSpan(buffer_).subspan(start_, end_ - start_), segment_);
    start_ = end_;
  }

 private:
  Link& link_;
  std::array<std::uint8_t, max_batch_bytes + max_datagram_size> buffer_;
  /// The run being built is `buffer_[start_, end_)`, and its packets are `segment_` apart.
  std::size_t start_ = 0;
  std::size_t end_ = 0;
  std::size_t segment_ = 0;
};

}  // namespace warren::detail
