#include "lib/services/files/block_planner.hpp"

namespace warren::detail {
namespace {

constexpr std::size_t min_block_size = 32 << 10;
// After a loss, the next try risks little.
constexpr std::size_t probe_size = 128 << 10;
// The share of a transfer's time that may go to finding out whether compression wins again.
constexpr double allowance = 0.005;
// Savings carry compression over a hiccup, and no further. The worst debt is paid off in 2 s.
constexpr std::chrono::duration<double> max_savings = 30ms;
constexpr std::chrono::duration<double> max_debt = 10ms;
// So that a block planned for zeros does not take long if it turns out to be noise.
constexpr double max_expected_ratio = 8;

/// The strongest level whose output still outruns the link, on source code and a modest core.
int level_for(double link_rate) {
  if (link_rate < 4e6) return 6;
  return link_rate < 25e6 ? 3 : 1;
}

}  // namespace

BlockPlanner::Plan BlockPlanner::plan(Duration now, bool may_compress) {
  balance_ =
      std::min<Seconds>(balance_ + allowance * (now - last_plan_.value_or(now)), max_savings);
  last_plan_ = now;
  const bool compress = may_compress && balance_ >= 0s;
  if (!compress) ratio_ = 1;
  // The stream's buffer takes the first bytes at once, whatever the link, so blocks grow gently.
  const double travelling = std::min(link_rate() * Seconds(block_duration).count(),
                                     min_block_size + static_cast<double>(written_) / 4);
  std::size_t most = max_block_size;
  if (compress) most = winning_ ? max_expanded_size : probe_size;
  const std::size_t size =
      std::clamp(static_cast<std::size_t>(travelling * ratio_), min_block_size, most);
  // Whole pages are the cheapest to read and to write.
  return {size - size % min_block_size, compress ? level_for(link_rate()) : 0};
}

void BlockPlanner::on_compressed(std::size_t size, std::size_t compressed_size, Duration took) {
  const Seconds saved(static_cast<double>(size - compressed_size) / link_rate());
  winning_ = saved > took;
  balance_ = std::clamp<Seconds>(balance_ + saved - took, -max_debt, max_savings);
  ratio_ = std::min(static_cast<double>(size) / static_cast<double>(compressed_size),
                    max_expected_ratio);
}

void BlockPlanner::on_written(std::size_t size, Duration took) {
  written_ += size;
  recent_bytes_ += static_cast<double>(size);
  recent_time_ += took;
  // The stream takes bytes in bursts, so the past fades only once it holds several.
  if (recent_time_ > 200ms && recent_bytes_ > 1e6) {
    recent_bytes_ /= 2;
    recent_time_ /= 2;
  }
}

double BlockPlanner::content_in(Duration time) const {
  return link_rate() * ratio_ * Seconds(time).count();
}

}  // namespace warren::detail
