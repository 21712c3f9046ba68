#include "cli/progress.hpp"

#include <gtest/gtest.h>

#include "cli/quantities.hpp"

namespace warren::test {
namespace {

using namespace std::chrono_literals;

class ProgressLine : public testing::Test {
 protected:
  ProgressLine() {
    transfer.path.kind = Path::Kind::direct;
    transfer.name = "photos/2019/summer/beach.jpg";
    transfer.files = 3;
    transfer.total_files = 10;
    transfer.bytes = 50'000'000;
    transfer.total_bytes = 200'000'000;
  }

  std::string line(std::size_t columns, std::optional<double> rate = 2e6) const {
    return cli::progress_line(transfer, rate, columns);
  }

  files::Transfer transfer;
};

TEST_F(ProgressLine, LeavesOutWhatMattersLeastAsTheTerminalNarrows) {
  EXPECT_EQ(line(119),
            " 25% [###------------] 50.0 MB of 200 MB  3/10 files  1:15 left  2.00 MB/s  direct  "
            "photos/2019/summer/beach.jpg");
  EXPECT_EQ(line(99),
            " 25% [##---------] 50.0 MB of 200 MB  3/10 files  1:15 left  2.00 MB/s  direct  "
            "...summer/beach.jpg");
  EXPECT_EQ(line(79),
            " 25% [##------] 50.0 MB of 200 MB  3/10 files  1:15 left  2.00 MB/s  direct");
  EXPECT_EQ(line(39), " 25% [##------]  3/10 files  1:15 left");
  EXPECT_EQ(line(19), " 25%  1:15 left");
  EXPECT_EQ(line(4), " 25%");
  for (std::size_t columns = 0; columns < 200; ++columns) EXPECT_LE(line(columns).size(), columns);
}

TEST_F(ProgressLine, CountsColumnsAndNotBytes) {
  transfer.name = "写真写真写真写真写真写真.jpg";
  EXPECT_TRUE(line(99).ends_with("direct  ...写真写真写真.jpg")) << line(99);
  EXPECT_EQ(cli::fit_start("写真写真", 5), "写真");
  EXPECT_EQ(cli::fit_start("привет", 4), "прив");
  EXPECT_EQ(cli::fit_start("e\u0301e\u0301e\u0301", 2), "e\u0301e\u0301");
  EXPECT_EQ(cli::fit_start("\U0001f600\u2764\ufe0fx", 4), "\U0001f600\u2764\ufe0f");
  EXPECT_EQ(cli::fit_start("a\xff\xffz", 3), "a\xff\xff");
}

TEST_F(ProgressLine, HasNoBarAndNoTimeLeftWithoutATotal) {
  transfer.name = "x.tar";
  transfer.files = transfer.total_bytes = 0;
  transfer.total_files = 1;
  EXPECT_EQ(line(79), "50.0 MB  2.00 MB/s  direct  x.tar");
  transfer.bytes = 0;
  EXPECT_EQ(line(79, std::nullopt), "0 B  direct  x.tar");
}

TEST_F(ProgressLine, IsFullOnlyAtTheEnd) {
  transfer.bytes = transfer.total_bytes - 1;
  EXPECT_EQ(line(39), " 99% [#######-]  3/10 files  0:01 left");
  ++transfer.bytes;
  EXPECT_EQ(line(39), "100% [########]  3/10 files");
  transfer.bytes = transfer.total_bytes = 0;
  EXPECT_EQ(line(30), " 30% [##------]  3/10 files");
}

TEST_F(ProgressLine, CopesWithAnyTotalThatASenderClaims) {
  transfer.total_bytes = transfer.total_files = UINT64_MAX;
  EXPECT_EQ(line(19, 1e-9), "  0%  days left");
}

TEST_F(ProgressLine, RoundsAmountsToThreeDigits) {
  EXPECT_EQ(cli::size_text(999'999), "1.00 MB");
  EXPECT_EQ(cli::size_text(9'999), "10.0 kB");
  EXPECT_EQ(cli::duration_text(3723s), "1:02:03");
}

class ProgressRate : public testing::Test {
 protected:
  /// In steps of 100 ms.
  void run(std::chrono::milliseconds duration, std::uint64_t bytes_per_second) {
    for (; duration > 0ms; duration -= 100ms) {
      transfer.bytes += bytes_per_second / 10;
      draws += meter.update(transfer, now += 100ms) ? 1 : 0;
    }
  }

  cli::ProgressMeter meter;
  files::Transfer transfer;
  cli::ProgressMeter::TimePoint now{1000h};
  int draws = 0;
};

TEST_F(ProgressRate, IsUnknownAtFirstAndThenRight) {
  run(10s, 0);
  run(400ms, 1'000'000);
  EXPECT_EQ(meter.rate(), std::nullopt);
  run(600ms, 1'000'000);
  EXPECT_NEAR(meter.rate().value_or(0), 1e6, 1);
  EXPECT_EQ(draws, 55);
}

TEST_F(ProgressRate, FollowsAChangeAndIgnoresWhatWasThere) {
  run(20s, 1'000'000);
  run(6s, 50'000);
  transfer.bytes += 1'000'000'000;
  transfer.reused_bytes += 1'000'000'000;
  run(1s, 50'000);
  EXPECT_NEAR(meter.rate().value_or(0), 5e4, 1);
}

TEST_F(ProgressRate, StaysWithOneTransferUntilItGoesQuiet) {
  run(2s, 1'000'000);
  files::Transfer other;
  other.bytes = 5;
  EXPECT_FALSE(meter.update(other, now + 500ms));
  EXPECT_TRUE(meter.update(other, now + 1s));
  EXPECT_EQ(meter.rate(), std::nullopt);
}

}  // namespace
}  // namespace warren::test
