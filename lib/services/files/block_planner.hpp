// How large the sender's next block is, and whether to compress it.
#pragma once

#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// Judges by how fast the stream takes bytes. Compression has an account: the link's time that it
/// saves is paid in, and the time that it takes is paid out, as if one core had to do both. It runs
/// while the account is not overdrawn. A small allowance lets it try again after a loss.
class BlockPlanner {
 public:
  using Duration = std::chrono::nanoseconds;

  struct Plan {
    std::size_t size = 0;
    /// zstd's, or 0 to leave the block plain.
    int level = 0;
  };

  Plan plan(Duration now, bool may_compress);
  void on_compressed(std::size_t size, std::size_t compressed_size, Duration took);
  void on_written(std::size_t size, Duration took);

  /// About how much content the link carries in that time.
  double content_in(Duration time) const;

 private:
  using Seconds = std::chrono::duration<double>;

  double link_rate() const { return recent_bytes_ / recent_time_.count(); }

  /// A guess of 1 MB/s, which the first writes outweigh.
  double recent_bytes_ = 10'000;
  Seconds recent_time_ = 10ms;
  std::uint64_t written_ = 0;
  /// These two are of the last block that was compressed.
  double ratio_ = 1;
  bool winning_ = false;
  Seconds balance_ = 2ms;
  std::optional<Duration> last_plan_;
};

}  // namespace warren::detail
