// The queue of datagrams that wait for the congestion window.
#pragma once

#include <list>

#include "crypto/src/bytes.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// Datagrams back to back in blocks, so that few of them cost an allocation. Empty, it holds none.
class DatagramQueue {
 public:
  bool empty() const { return size_ == 0; }
  std::size_t size() const { return size_; }

  /// The datagram is the parts, joined.
  void push(std::initializer_list<ByteView> parts, Time now) {
    std::size_t length = 0;
    for (const ByteView part : parts) length += part.size();
    if (blocks_.empty() || blocks_.back().size() + prefix_size + length > block_size)
      blocks_.emplace_back().reserve(block_size);
    Bytes& block = blocks_.back();
    std::array<std::uint8_t, prefix_size> prefix{};
    store(prefix.data(), static_cast<std::uint16_t>(length));
    store(prefix.data() + 2, now.time_since_epoch().count());
    block.insert(block.end(), prefix.begin(), prefix.end());
    for (const ByteView part : parts) block.insert(block.end(), part.begin(), part.end());
    ++size_;
  }

  ByteView front() const { return {head() + prefix_size, load<std::uint16_t>(head())}; }
  Time front_pushed() const { return Time(Duration(load<std::int64_t>(head() + 2))); }

  void pop() {
    --size_;
    offset_ += prefix_size + front().size();
    if (offset_ < blocks_.front().size()) return;
    blocks_.pop_front();
    offset_ = 0;
  }

 private:
  static constexpr std::size_t block_size = 32 << 10;
  /// The length, and the time.
  static constexpr std::size_t prefix_size = 10;

  const std::uint8_t* head() const { return blocks_.front().data() + offset_; }

  std::list<Bytes> blocks_;
  std::size_t offset_ = 0;
  std::size_t size_ = 0;
};

}  // namespace warren::detail
