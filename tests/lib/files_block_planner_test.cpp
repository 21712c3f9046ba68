#include <algorithm>

#include <gtest/gtest.h>

#include "lib/services/files/block_planner.hpp"

namespace warren::test {
namespace {

using detail::BlockPlanner;

/// The seconds that one core takes for 20 s worth of plain content, and for compressing it.
double planned_seconds(BlockPlanner& planner, std::chrono::nanoseconds& now, double link,
                       double compressor, double ratio) {
  const auto pass = [&](double seconds) {
    const std::chrono::nanoseconds took(static_cast<std::chrono::nanoseconds::rep>(1e9 * seconds));
    now += took;
    return took;
  };
  const std::chrono::nanoseconds start = now;
  for (double left = 20 * link; left > 0;) {
    const BlockPlanner::Plan plan = planner.plan(now, true);
    const auto size = static_cast<double>(plan.size);
    const auto payload = static_cast<std::size_t>(plan.level > 0 ? size / ratio : size);
    if (plan.level > 0) planner.on_compressed(plan.size, payload, pass(size / compressor));
    planner.on_written(payload, pass(static_cast<double>(payload) / link));
    left -= size;
  }
  return std::chrono::duration<double>(now - start).count();
}

TEST(BlockPlanner, CompressesOnlyWhileThatWins) {
  for (const double link : {2.5e5, 2.5e6, 1e8, 1e9}) {
    for (const double compressor : {1e7, 1e8, 4e8}) {
      BlockPlanner planner;
      std::chrono::nanoseconds now{};
      for (const double ratio : {1.0, 5.0, 1.0, 1.1, 5.0}) {
        const double best = 20 * std::min(1.0, 1 / ratio + link / compressor);
        // After a loss it takes up to 2 s to try again.
        const double most = best < 20 ? std::min(best + 2.2, 20.4) : 20.4;
        EXPECT_LT(planned_seconds(planner, now, link, compressor, ratio), most)
            << link << " " << compressor << " " << ratio;
      }
    }
  }
}

}  // namespace
}  // namespace warren::test
