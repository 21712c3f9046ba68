// A sliding window against replayed packets.
#pragma once

#include <bitset>
#include <cstdint>

namespace warren::detail {

/// Accepts each counter once, and none that is `Size` or more behind the highest.
template <std::size_t Size>
class ReplayWindow {
 public:
  bool accept(std::uint64_t counter) {
    if (counter > highest_) {
      seen_ <<= static_cast<std::size_t>(std::min<std::uint64_t>(counter - highest_, Size));
      highest_ = counter;
    }
    const std::uint64_t age = highest_ - counter;
    if (age >= Size || seen_[age]) return false;
    seen_[age] = true;
    return true;
  }

 private:
  std::uint64_t highest_ = 0;
  std::bitset<Size> seen_;
};

}  // namespace warren::detail
