#include "transport/src/path/path_mtu.hpp"

#include <algorithm>
#include <utility>

namespace warren::detail {
namespace {

// At 5% loss each way, a working size misses three rounds once in a thousand, and the next look
// then restores it.
constexpr int misses_to_lower = 3;

}  // namespace

std::vector<std::size_t> PathMtu::next_round(Time now, bool answered) {
  if (awaited_ && answered && ++misses_ >= misses_to_lower) {
    size_ = std::max(largest_heard_, steps.back());
    misses_ = 0;
    look_pause_ = 1s;
    next_look_ = now + look_pause_;
  }
  if (misses_ == 0) largest_heard_ = 0;

  const std::size_t large_bytes = std::exchange(large_bytes_, 0);
  const bool look = large_bytes > worth_a_look && now >= next_look_;
  if (look) {
    next_look_ = now + look_pause_;
    look_pause_ = std::min<Duration>(look_pause_ * 2, 30s);
  }
  awaited_ = size_ > steps.back() && (large_bytes > 0 || in_doubt());
  std::vector<std::size_t> sizes;
  for (const std::size_t step : std::span(steps).first(steps.size() - 1)) {
    if (step > size_ ? look : step == size_ ? awaited_ : in_doubt()) sizes.push_back(step);
  }
  return sizes;
}

void PathMtu::on_pong(std::size_t size) {
  if (std::ranges::count(steps, size) == 0) return;
  largest_heard_ = std::max(largest_heard_, size);
  if (size < size_) return;
  size_ = size;
  awaited_ = false;
  misses_ = 0;
}

}  // namespace warren::detail
